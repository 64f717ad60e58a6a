"""Following and cancelling jobs."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ._channel import Channel
from ._wire import api, to_model
from .errors import CancelledError, DeadlineExceededError, GorgeousError, error_for
from .models import Job

OnProgress = Callable[[Job], object]

POLL_MS = 500
# How many seconds a wait for a job tolerates an unreachable coordinator, as during a restart.
OUTAGE_TIMEOUT = 15.0
RETRYABLE_CODES = ("unavailable", "deadline_exceeded", "overloaded")


def get(channel: Channel, job_id: int, wait_ms: int = 0) -> Job:
    request = api.GetJobRequest(job_id, wait_ms)
    return to_model(channel.call("getJob", request, wait_ms / 1000).job)


def cancel(channel: Channel, job_id: int) -> Job:
    return to_model(channel.call("cancelJob", api.CancelJobRequest(job_id)).job)


def wait(
    channel: Channel, job_id: int, on_progress: OnProgress | None, timeout: float | None = None
) -> Job:
    """Returns the job once it has succeeded, and raises its error otherwise."""
    start = last_heard = time.monotonic()
    while True:
        try:
            job = get(channel, job_id, POLL_MS)
        except GorgeousError as error:
            if not error.retryable or time.monotonic() - last_heard > OUTAGE_TIMEOUT:
                raise
            time.sleep(POLL_MS / 1000)
        else:
            last_heard = time.monotonic()
            if job.state != "running":
                return outcome(job)
            if on_progress is not None:
                on_progress(job)
        if timeout is not None and time.monotonic() - start >= timeout:
            raise DeadlineExceededError(f"job {job_id} has not ended after {timeout:g} s", True)


def follow(channel: Channel, job: Job, to_end: bool, on_progress: OnProgress | None) -> Job:
    return wait(channel, job.id, on_progress) if to_end else job


def outcome(job: Job) -> Job:
    if job.state == "succeeded":
        return job
    if job.state == "cancelled":
        raise CancelledError(f"job {job.id} was cancelled")
    message = f"job {job.id} failed: {job.error_message}"
    raise error_for(job.error_code, message, job.error_code in RETRYABLE_CODES)


@contextmanager
def cancelled_on_failure(channel: Channel, job_id: int) -> Iterator[None]:
    """Cancels the job if the body raises, even on Ctrl-C, or it would keep its collection busy."""
    try:
        yield
    except BaseException:
        with suppress(GorgeousError):
            cancel(channel, job_id)
        raise
