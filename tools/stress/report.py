"""What a run prints at its end."""

from collections import Counter
from collections.abc import Iterable

from .faults import Fault
from .placement import Operator
from .run import Run
from .workers import Worker

FAULTS_SHOWN = 8


def listed(counts: Counter[str]) -> str:
    return ", ".join(f"{n:,} {what}" for what, n in sorted(counts.items()) if n) or "none"


def total(counts: Iterable[Counter[str]]) -> Counter[str]:
    summed: Counter[str] = Counter()
    for each in counts:
        summed.update(each)  # Unlike a sum, this keeps the zeros.
    return summed


def faults_during_jobs(workers: list[Worker], history: list[Fault]) -> Counter[str]:
    """Counts the faults that began during each kind of job, by the coordinator's job times."""
    jobs = [job for worker in workers if isinstance(worker, Operator) for job in worker.ended]
    return Counter(
        f"in a {job.kind}"
        for fault in history
        for job in jobs
        if job.started_at_ms <= fault.began * 1000 < (job.ended_at_ms or 0)
    )


def summary(runs: list[Run], history: list[Fault], seconds: float) -> str:
    workers = [worker for run in runs for worker in run.workload.workers]
    kills = [run.faults.kills for run in runs]
    tally = total(each.tally for run in runs for each in (run, run.load, run.workload))
    hit = sum(any(at.role == "coordinator" for at in fault.victims) for fault in history)
    recall = tally["neighbours found"] / max(1, tally["true neighbours"])
    lines = [f"{len(history):,} faults in {seconds:.0f} s; {hit:,} hit a coordinator"]
    lines += (f"{n:>6,} {kind}" for kind, n in sorted(Counter(at.kind for at in history).items()))
    lines += [
        f"faults that began during a job: {listed(faults_during_jobs(workers, history))}",
        f"kills, with those in incidents: {listed(total(each.tally for each in kills))}",
        f"power loss: {listed(total(each.damage for each in kills))}",
        f"cuts: {listed(total(run.faults.cuts for run in runs))}",
        f"etcd: {listed(total(run.faults.etcd_faults for run in runs))}",
        f"in incidents: {listed(total(run.scene.tally for run in runs))}",
        f"done: {listed(total(worker.done for worker in workers))}",
        f"{tally['failed calls']:,} calls failed or were refused; "
        f"{tally['reads failed with one node hit']:,} were reads in the "
        f"{tally['rounds that hit one node']:,} rounds that hit only one node",
        f"{tally['verifications']:,} verifications, which met centroids "
        f"{tally['collections verified with centroids']:,} times; recall {recall:.3f}",
        f"{'crash point':<32}{'set':>6}{'hit':>6}",
    ]
    armed, hits = total(each.armed for each in kills), total(each.hit for each in kills)
    lines += (f"{name:<32}{times:>6}{hits[name]:>6}" for name, times in armed.items())
    return "\n".join(lines)


def circumstances(run: Run, history: list[Fault]) -> str:
    lines = ["The last faults:", *(f"  {fault}" for fault in history[-FAULTS_SHOWN:])]
    for server in [*run.cluster.servers, *run.cluster.spares.values()]:
        lines += [f"The log of {server.name}, at {server.address}, ends:", server.log_tail()]
    return "\n".join(lines)
