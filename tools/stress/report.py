"""What a run prints at its end."""

from collections import Counter

from .placement import Operator
from .run import Run

FAULTS_SHOWN = 8


def listed(counts: Counter[str]) -> str:
    return ", ".join(f"{n:,} {what}" for what, n in sorted(counts.items()) if n) or "none"


def faults_during_jobs(run: Run) -> Counter[str]:
    """Counts the faults that began during each kind of job, by the coordinator's job times."""
    jobs = [job for worker in run.workers if isinstance(worker, Operator) for job in worker.ended]
    return Counter(
        f"in a {job.kind}"
        for fault in run.faults.history
        for job in jobs
        if job.started_at_ms <= fault.began * 1000 < (job.ended_at_ms or 0)
    )


def summary(run: Run, seconds: float) -> str:
    faults, kills, tally = run.faults, run.faults.kills, run.tally
    kinds = Counter(f"{fault.kind}s" for fault in faults.history)
    hit = sum(any(at.role == "coordinator" for at in fault.victims) for fault in faults.history)
    recall = tally["neighbours found"] / max(1, tally["true neighbours"])
    lines = [
        f"{len(faults.history):,} faults in {seconds:.0f} s: {listed(kinds)}; "
        f"{hit:,} hit a coordinator",
        f"faults that began during a job: {listed(faults_during_jobs(run))}",
        f"kills: {listed(kills.tally)}",
        f"power loss: {listed(kills.damage)}",
        f"cuts: {listed(faults.cuts)}",
        f"done: {listed(sum((worker.done for worker in run.workers), Counter[str]()))}",
        f"{tally['failed calls']:,} calls failed or were refused; "
        f"{tally['reads failed with one node hit']:,} were reads in the "
        f"{tally['rounds that hit one node']:,} rounds that hit only one node",
        f"{tally['verifications']:,} verifications, which met centroids "
        f"{tally['collections verified with centroids']:,} times; recall {recall:.3f}",
        f"{'crash point':<32}{'set':>6}{'hit':>6}",
    ]
    lines += (f"{name:<32}{times:>6}{kills.hit[name]:>6}" for name, times in kills.armed.items())
    return "\n".join(lines)


def circumstances(run: Run) -> str:
    lines = ["The last faults:", *(f"  {fault}" for fault in run.faults.history[-FAULTS_SHOWN:])]
    for server in run.cluster.servers:
        lines += [f"The log of {server.name}, at {server.address}, ends:", server.log_tail()]
    return "\n".join(lines)
