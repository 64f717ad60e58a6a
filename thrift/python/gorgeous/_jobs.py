"""Beginning, following and cancelling jobs."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ._channel import Channel, is_lost_reply
from ._wire import api, to_model
from .errors import (
    CancelledError,
    DeadlineExceededError,
    FailedPreconditionError,
    GorgeousError,
    error_for,
)
from .models import Job

OnProgress = Callable[[Job], object]

POLL_MS = 500
# How many seconds a wait for a job tolerates an unreachable coordinator, as during a restart.
OUTAGE_TIMEOUT = 15.0
RETRYABLE_CODES = ("unavailable", "deadline_exceeded", "overloaded")
# Outlasts the 5 s for which the coordinator keeps a job whose client has gone.
ABANDONED_JOB_WAIT = 8.0
ABANDONED_JOB_POLL = 0.2
MAX_BEGIN_TRIES = 3


def get(channel: Channel, job_id: int, wait_ms: int = 0, not_after: float = math.inf) -> Job:
    request = api.GetJobRequest(job_id, wait_ms)
    return to_model(channel.call("getJob", request, not_after=not_after).job)


def depends_on_its_client(job: Job) -> bool:
    # An import makes no progress until it has all its rows, nor as it rolls back from there.
    sending = job.kind == "backup" or (job.kind == "import" and job.progress == 0)
    return job.state == "running" and sending


def await_abandoned(channel: Channel, collection: str, deadline: float) -> None:
    """Gives an import or a backup whose client may have gone the time to end by itself."""
    give_up = min(time.monotonic() + ABANDONED_JOB_WAIT, deadline - ABANDONED_JOB_POLL)
    while True:
        listed = channel.call("listJobs", api.ListJobsRequest(collection), not_after=deadline)
        job = next(filter(depends_on_its_client, map(to_model, listed.jobs)), None)
        if job is None:
            return
        if time.monotonic() + ABANDONED_JOB_POLL >= give_up:
            raise FailedPreconditionError(
                f"the collection '{job.collection}' is busy with job {job.id}: wait for it, or "
                "cancel it"
            )
        time.sleep(ABANDONED_JOB_POLL)


def begin(channel: Channel, method: str, collection: str, make_request: Callable[[], Any]) -> Any:
    """Begins an import or a backup, which lasts only while `channel` keeps its connection.

    If the reply is lost, so is the connection, which ends the job that may have begun. So it is
    safe to begin again. That job may have made the collection, so the request is made only once it
    has ended.
    """
    deadline, tries = channel.shared_deadline(), 0
    while True:
        tries += 1
        await_abandoned(channel, collection, deadline)
        try:
            return channel.call(method, make_request(), not_after=deadline)
        except GorgeousError as error:
            # The lost request's job may have begun only after the jobs were listed.
            overtaken = tries > 1 and isinstance(error, FailedPreconditionError)
            if not (is_lost_reply(error) or overtaken) or tries == MAX_BEGIN_TRIES:
                raise


def cancel(channel: Channel, job_id: int) -> Job:
    return to_model(channel.call("cancelJob", api.CancelJobRequest(job_id)).job)


def wait(
    channel: Channel, job_id: int, on_progress: OnProgress | None, timeout: float | None = None
) -> Job:
    """Returns the job once it has succeeded, and raises its error otherwise."""
    last_heard = time.monotonic()
    deadline = math.inf if timeout is None else last_heard + timeout
    while True:
        wait_ms = math.ceil(min(POLL_MS, max(deadline - time.monotonic(), 0) * 1000))
        try:
            # The last poll ends at the deadline, and its reply must still arrive.
            job = get(channel, job_id, wait_ms, deadline + POLL_MS / 1000)
        except GorgeousError as error:
            if not error.retryable or time.monotonic() - last_heard > OUTAGE_TIMEOUT:
                raise
            time.sleep(min(POLL_MS / 1000, max(deadline - time.monotonic(), 0)))
        else:
            last_heard = time.monotonic()
            if job.state != "running":
                return outcome(job)
            if on_progress is not None:
                on_progress(job)
        if time.monotonic() >= deadline:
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
