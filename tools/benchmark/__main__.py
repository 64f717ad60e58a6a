"""Runs experiments, keeps their results in the cache, and writes the report from all of those."""

import argparse
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

from tools.benchmark import (
    alone,
    failures,
    isolation,
    payloads,
    plots,
    python_client,
    runbook,
    scale,
    serving,
    sharded,
    streaming,
    tables,
    unlike,
    versus,
    write_costs,
    writing,
)
from tools.benchmark.dataset import Dataset, cache_folder
from tools.benchmark.measuring import Figures
from tools.benchmark.sources import obtain

# Each with the sets that it runs on.
EXPERIMENTS: dict[str, tuple[Callable[[Dataset], Figures], list[str]]] = {
    "serving": (serving.serving, ["dictionary"]),
    "peers": (versus.peers, ["dictionary", "fashion", "photos"]),
    "recall": (alone.delivered_recall, ["dictionary", "fashion", "photos"]),
    "memory": (versus.memory, ["dictionary"]),
    "scaling": (alone.scaling, ["photos"]),
    "scale": (scale.scale, ["rootsift"]),
    "build-limit": (alone.build_limit, ["dictionary"]),
    "overload": (alone.overload, ["dictionary"]),
    "filling": (writing.filling, ["dictionary"]),
    "writes": (writing.writes, ["dictionary"]),
    "write-costs": (write_costs.write_costs, ["dictionary"]),
    "streaming": (streaming.streaming, ["dictionary", "fashion"]),
    "sharded-streaming": (partial(streaming.streaming, shards=8), ["dictionary", "fashion"]),
    "unlike": (unlike.unlike, ["attention", "tokens"]),
    "hard-cases": (unlike.hard_cases, ["dictionary", "fashion"]),
    "measuring": (unlike.measuring, ["dictionary", "fashion"]),
    "payloads": (payloads.payloads, ["dictionary"]),
    "filters": (payloads.filters, ["dictionary"]),
    "python-client": (python_client.python_client, ["dictionary"]),
    "partitioning": (sharded.partitioning, ["dictionary", "fashion", "photos"]),
    "failures": (failures.failures, ["synthetic"]),
    "isolation": (isolation.isolation, ["synthetic"]),
    "ablation": (alone.ablation, ["dictionary-100k"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/benchmark.sh", description=__doc__)
    names = ", ".join(EXPERIMENTS)
    parser.add_argument(
        "experiments", nargs="*", help=f"{names} (default: all), or report for none"
    )
    parser.add_argument("--sets", default="", help="only these sets, separated by commas")
    parser.add_argument(
        "--against", type=Path, metavar="BUILD", help="only compare with another build folder"
    )
    parser.add_argument(
        "--runbook", type=Path, metavar="FILE", help="only run this runbook of big-ann-benchmarks"
    )
    arguments = parser.parse_args()
    if arguments.runbook:
        for set_name in (arguments.sets or "dictionary").split(","):
            try:
                book = runbook.read(arguments.runbook, set_name)
                print(json.dumps(streaming.run(obtain(set_name), book), indent=1))
            except runbook.RunbookError as error:
                parser.error(f"{arguments.runbook}: {error}")
        return
    if arguments.against:
        for set_name in (arguments.sets or "dictionary").split(","):
            print(json.dumps(alone.against(obtain(set_name), arguments.against), indent=1))
        return
    chosen = [name for name in arguments.experiments or EXPERIMENTS if name != "report"]
    if unknown := set(chosen) - set(EXPERIMENTS):
        parser.error(f"unknown experiment {unknown.pop()}: use {names} or report")

    record = cache_folder() / "results.json"
    cached = json.loads(record.read_text()) if record.exists() else {}
    # Results on a set that their experiment no longer uses have no table.
    results = {
        name: cached[name]
        for name, (_, sets) in EXPERIMENTS.items()
        if name in cached and set(cached[name]) <= set(sets)
    }
    for name in chosen:
        experiment, sets = EXPERIMENTS[name]
        for set_name in sets:
            if arguments.sets and set_name not in arguments.sets.split(","):
                continue
            print(f"{name} on {set_name}", flush=True)
            known = {**results.get(name, {}), set_name: experiment(obtain(set_name))}
            results[name] = {each: known[each] for each in sets if each in known}
            record.write_text(json.dumps(results, indent=1))
        if name in results and not arguments.sets:
            print(
                *(tables.markdown(table(results[name])) for table in tables.TABLES[name]), sep="\n"
            )
    tables.write(results)
    plots.write(results)


main()
