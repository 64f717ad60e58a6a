"""What a run prints at its end."""

from collections import Counter

from .run import Run

KILLS_SHOWN = 6


def listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {what}" for what, count in sorted(counts.items())) or "none"


def summary(run: Run, seconds: float) -> str:
    faults, tally = run.faults, run.tally
    recall = tally["neighbours found"] / max(1, tally["true neighbours"])
    lines = [
        f"{faults.kills:,} kills in {seconds:.0f} s: {listed(faults.tally)}",
        f"power loss: {listed(faults.damage)}",
        f"done: {listed(sum((worker.done for worker in run.workers), Counter[str]()))}",
        f"{tally['failed calls']:,} calls failed; {tally['verifications']:,} verifications, "
        f"{tally['late writes']:,} repeated for a late write; recall {recall:.3f}",
        f"{'crash point':<28}{'set':>6}{'hit':>6}",
    ]
    lines += (f"{name:<28}{times:>6}{faults.hit[name]:>6}" for name, times in faults.armed.items())
    return "\n".join(lines)


def circumstances(run: Run) -> str:
    lines = ["The last kills:", *(f"  {kill}" for kill in run.faults.history[-KILLS_SHOWN:])]
    for server in run.servers:
        lines += [f"The log of {server.name} ends:", server.log_tail()]
    return "\n".join(lines)
