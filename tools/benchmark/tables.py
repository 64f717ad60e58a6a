"""Writes each table into its page, between <!-- NAME --> and <!-- end -->."""

import re
from collections.abc import Callable
from itertools import product
from pathlib import Path
from statistics import mean, median

from tools.benchmark.measuring import Figures
from tools.benchmark.sizing import BASE_SET, DIMENSIONS, NODE_CORES, ROWS, estimate

PAGES = (Path("docs/performance.md"), Path("README.md"))
Rows = list[list[str]]


def mebibytes(size: float) -> str:
    return f"{size / 2**20:,.1f} MiB"


def costs(figures: Figures) -> list[str]:
    pages, cpu = figures.get("pages_per_query"), figures.get("cpu_us_per_query")
    return [
        f"{figures['recall']:.3f}",
        f"{figures['qps']:,.0f}",
        "" if pages is None else f"{pages:.1f}",
        "" if cpu is None else f"{cpu:,.0f}",
    ]


COSTS = ["Recall", "QPS", "Pages", "CPU µs"]


def headline(sets: Figures) -> Rows:
    sides = sets["dictionary"]["sides"]
    rows = [["QPS ÷ DiskANN's", "One query a request", "16 queries a request", "Pages a query"]]
    for side, label in {"one": "One shard", "several": "Three shards on three nodes"}.items():
        ratios = (sides[each]["qps"] / sides["diskann"]["qps"] for each in (f"{side}_singly", side))
        pages = f"{sides[side]['pages_per_query']:.1f}"
        rows.append([label, *(f"{ratio:.1f}" for ratio in ratios), pages])
    return [*rows, ["DiskANN", "1", "1", f"{sides['diskann']['pages_per_query']:.1f}"]]


def serving(sets: Figures) -> Rows:
    run = sets["dictionary"]
    in_memory = {kind: f"{share:.0%}" for kind, share in run["memory_shares"].items()}
    labels = {
        "one_singly": ("Gorgeous, one shard", "20%", "1"),
        "one": ("", "20%", "16"),
        "small": ("", "5%", "16"),
        "several_singly": ("Gorgeous, three shards", "20%", "1"),
        "several": ("", "20%", "16"),
        "release_singly": ("Release 0.1.0, one shard", "20%", "1"),
        "release": ("", "20%", "16"),
        "diskann": ("DiskANN", "20%", ""),
        "small_diskann": ("", "5%", ""),
        "hnsw": ("HNSW over RaBitQ codes", in_memory["hnsw"], ""),
        "ivf": ("IVF over RaBitQ codes", in_memory["ivf"], ""),
    }
    sides = run["sides"]
    return [["System", "Memory", "Queries a request", *COSTS, "QPS ÷ DiskANN at 20%"]] + [
        [*label, *costs(sides[side]), f"{sides[side]['qps'] / sides['diskann']['qps']:.2f}"]
        for side, label in labels.items()
    ]


def since_release(sets: Figures) -> Rows:
    sides, imports = sets["dictionary"]["sides"], sets["dictionary"]["imports"]
    measures = {
        "QPS, 16 queries a request": (sides, "", "qps", "{:,.0f}"),
        "QPS, one query a request": (sides, "_singly", "qps", "{:,.0f}"),
        "One client's median latency": (sides, "_alone", "p50_ms", "{:.2f} ms"),
        "An import's CPU time": (imports, "", "cpu_seconds", "{:.0f} s"),
    }
    rows = [["One shard", "Now", "Release 0.1.0", "Ratio"]]
    for label, (runs, ending, key, style) in measures.items():
        now, then = (runs[side + ending][key] for side in ("one", "release"))
        rows.append([label, style.format(now), style.format(then), f"{now / then:.2f}"])
    return rows


def throughput(sets: Figures) -> Rows:
    labels = {
        "gorgeous": "**Gorgeous**",
        "diskann": "DiskANN",
        "hnsw": "HNSW, all in RAM",
        "library": "Gorgeous, in process",
        "estimates": "Gorgeous, estimated distances",
    }
    rows = [["Set", "System", *COSTS, "QPS ÷ DiskANN"]]
    for name, result in sets.items():
        sides = result["sides"]
        for side, label in labels.items():
            ratio = sides[side]["qps"] / sides["diskann"]["qps"]
            rows.append(
                [name if side == "gorgeous" else "", label, *costs(sides[side]), f"{ratio:.1f}"]
            )
    return rows


def settings(sets: Figures) -> Rows:
    keys = ("code_bytes", "queue_size", "beam", "threads")
    return [["Set", "Code bytes", "Queue size", "Beam width", "Threads"]] + [
        [name, *(str(result["diskann_setting"][key]) for key in keys)]
        for name, result in sets.items()
    ]


def latency(sets: Figures) -> Rows:
    rows = [["Set", "Gorgeous", "DiskANN", "Ratio"]]
    for name, result in sets.items():
        ours, theirs = (result["sides"][side]["p50_ms"] for side in ("latency", "diskann_latency"))
        rows.append([name, f"{ours:.2f} ms", f"{theirs:.2f} ms", f"{ours / theirs:.2f}"])
    return rows


def builds(sets: Figures) -> Rows:
    rows = [
        ["Set", "Gorgeous", "Its CPU time", "DiskANN's CPU time", "HNSW's", "DiskANN ÷ Gorgeous"]
    ]
    for name, result in sets.items():
        ours, diskann, hnsw = (result["builds"][side] for side in ("gorgeous", "diskann", "hnsw"))
        times = [ours["seconds"], ours["cpu_seconds"], diskann["cpu_seconds"], hnsw["cpu_seconds"]]
        rows.append([name, *(f"{time:,.0f} s" for time in times), f"{times[2] / times[1]:.0f}"])
    return rows


def describe(plan: Figures) -> list[str]:
    points = plan["code_bytes"] / plan["code_bytes_per_vector"]
    shares = (plan[f"{cache}_cache_points"] / points for cache in ("graph", "vector"))
    return [
        f"{plan['code_bytes_per_vector']} B {plan['quantizer']}",
        str(plan["graph_degree"]),
        *(f"{share:.0%}" for share in shares),
    ]


PLAN = ["Code", "Degree", "Lists cached", "Vectors cached"]


def plans(sets: Figures) -> Rows:
    rows = [["Set", *PLAN, "Budget", "Held", "Disk"]]
    for name, result in sets.items():
        plan = result["plan"]
        sizes = (plan["budget_bytes"], result["held_bytes"], plan["disk_bytes"])
        rows.append([name, *describe(plan), *map(mebibytes, sizes)])
    return rows


def delivered(sets: Figures) -> Rows:
    return [["Set", "Target", "k = 1", "k = 10", "k = 100", "k = 10, estimates"]] + [
        [name, target, *(f"{recall:.3f}" for recall in recalls)]
        for name, targets in sets.items()
        for target, recalls in targets.items()
    ]


def memory(sets: Figures) -> Rows:
    rows = [["Memory", *PLAN, *COSTS, "QPS ÷ DiskANN at 20%"]]
    for point in sets["dictionary"]["points"]:
        ratio = point["gorgeous"]["qps"] / point["diskann"]["qps"]
        rows.append(
            [
                f"{point['share']:.0%}",
                *describe(point["plan"]),
                *costs(point["gorgeous"]),
                f"{ratio:.1f}",
            ]
        )
    return rows


def scaling(sets: Figures) -> Rows:
    small, whole = sets["photos"]["small"], sets["photos"]["whole"]
    keys = ("build_seconds", "qps", "pages_per_query", "cpu_us_per_query")
    return [
        ["Rows", "Import", *COSTS],
        ["100,000", f"{small['build_seconds']:.1f} s", *costs(small)],
        ["1,000,000", f"{whole['build_seconds']:.1f} s", *costs(whole)],
        [
            "Growth",
            f"{whole[keys[0]] / small[keys[0]]:.1f}",
            "",
            *(f"{whole[key] / small[key]:.2f}" for key in keys[1:]),
        ],
    ]


def scale(sets: Figures) -> Rows:
    small, whole = sets["rootsift"]["small"], sets["rootsift"]["whole"]
    times = ("seconds", "cpu_seconds")
    keys = ("qps", "pages_per_query", "cpu_us_per_query")
    return [
        ["Rows", "Import", "Its CPU time", *COSTS],
        *(
            [f"{run['rows']:,}", *(f"{run['import'][key]:,.0f} s" for key in times), *costs(run)]
            for run in (small, whole)
        ),
        [
            "Growth",
            *(f"{whole['import'][key] / small['import'][key]:.1f}" for key in times),
            "",
            *(f"{whole[key] / small[key]:.2f}" for key in keys),
        ],
    ]


def further_use(sets: Figures) -> Rows:
    run = sets["rootsift"]["further"]
    return [
        ["Upserts a second", "Backup", "Restart", "Recall after it", "Node's peak memory", "Cap"],
        [
            f"{run['upserts_per_second']:,.0f}",
            f"{run['backup_seconds']:.0f} s",
            f"{run['start_seconds']:.0f} s",
            f"{run['recall']:.3f}",
            mebibytes(run["peak_bytes"]),
            mebibytes(sets["rootsift"]["cap_bytes"]),
        ],
    ]


def build_limit(sets: Figures) -> Rows:
    return [["Set", "Limit", "Node", "Coordinator", "Import", *COSTS]] + [
        [
            name,
            *(mebibytes(run[f"{kind}_bytes"]) for kind in ("limit", "node", "coordinator")),
            f"{run['seconds']:.0f} s",
            *costs(run),
        ]
        for name, run in sets.items()
    ]


def overload(sets: Figures) -> Rows:
    runs = sets["dictionary"]
    rows = [["", "Offered", "QPS", "÷ before", "p99", "Memory, first half", "Second half"]]
    for name, run in runs.items():
        rows.append(
            [
                name,
                f"{run['qps'] + run.get('refused_qps', 0):,.0f}",
                f"{run['qps']:,.0f}",
                f"{run['qps'] / runs['Before']['qps']:.2f}",
                f"{run['p99_ms']:.0f} ms",
                mebibytes(run["early_bytes"]),
                mebibytes(run["late_bytes"]),
            ]
        )
    return rows


def replaced(sets: Figures) -> Rows:
    sides = sets["dictionary"]["sides"]
    fresh = sides["Fresh import"]
    return [["", "Segments", *COSTS, "QPS ÷ fresh", "Disk", "Disk ÷ fresh"]] + [
        [
            name,
            str(run["segments"]),
            *costs(run),
            f"{run['qps'] / fresh['qps']:.2f}",
            mebibytes(run["bytes"]),
            f"{run['bytes'] / fresh['bytes']:.2f}",
        ]
        for name, run in sides.items()
    ]


def streaming(sets: Figures) -> Rows:
    rows = [["Set", "Runbook", "Writes a second", "Lowest recall", *COSTS]]
    for name, runs in sets.items():
        for place, (book, run) in enumerate(runs.items()):
            searches = run["searches"]
            medians = {key: median(each[key] for each in searches) for key in searches[0]}
            rows.append(
                [
                    name if place == 0 else "",
                    book,
                    f"{run['written'] / run['writing_seconds']:,.0f}",
                    f"{min(each['recall'] for each in searches):.3f}",
                    *costs(medians),
                ]
            )
    return rows


def sharded_streaming(sets: Figures) -> Rows:
    heading = ["Writes a second", "Lowest recall", "Mean recall", "Shards asked", "Largest ÷ mean"]
    rows = [["Set", "Runbook", *heading]]
    for name, runs in sets.items():
        for place, (book, run) in enumerate(runs.items()):
            recalls = [each["recall"] for each in run["searches"]]
            rows.append(
                [
                    name if place == 0 else "",
                    book,
                    f"{run['written'] / run['writing_seconds']:,.0f}",
                    f"{min(recalls):.3f}",
                    f"{mean(recalls):.3f}",
                    f"{mean(each['shards_per_query'] for each in run['searches']):.1f}",
                    f"{run['imbalance']:.1f}",
                ]
            )
    return rows


def unlike(sets: Figures) -> Rows:
    labels = {
        "first": "Gorgeous, from the first query",
        "learned": "Gorgeous, after 500 other queries",
        "sampled": "Gorgeous, with `--sample-queries`",
        "diskann": "DiskANN",
        "hnsw": "HNSW, all in RAM",
    }
    rows = [["Set", "Shards", "System", *COSTS, "Recall at 0.99", "`measured_recall`"]]
    for name, by_shards in sets.items():
        for shards, sides in by_shards.items():
            for side, run in sides.items():
                more = (
                    f"{run[key]:.3f}" if key in run else ""
                    for key in ("high_recall", "measured_recall")
                )
                rows.append(
                    [
                        *([name, shards] if side == "first" else ["", ""]),
                        labels[side],
                        *costs(run),
                        *more,
                    ]
                )
    return rows


def hard_cases(sets: Figures) -> Rows:
    return [["Case", "Target 0.95", "Target 0.99"]] + [
        [case, *(f"{recall:.3f}" for recall in recalls)]
        for cases in sets.values()
        for case, recalls in cases.items()
    ]


def measuring(sets: Figures) -> Rows:
    heading = ["One measurement", "Measurements", "Share of CPU time", "Of reads", "Read when idle"]
    return [["Set", "`bench`", "`measured_recall`", *heading]] + [
        [
            name,
            f"{run['recall']:.3f}",
            f"{run['measured_recall']:.3f}",
            f"{run['cpu_seconds']:.2f} s",
            f"{run['measurements']:.0f}",
            f"{run['cpu_share']:.1%}",
            f"{run['read_share']:.1%}",
            f"{run['idle_read_bytes']:,.0f} B",
        ]
        for name, run in sets.items()
    ]


def filling(sets: Figures) -> Rows:
    run = sets["dictionary"]
    first = run["import"]
    heading = ["By", "Time", "÷ import", "CPU time", "÷ import", "Bytes written ÷ data"]
    return [heading] + [
        [
            name,
            f"{cost['seconds']:.0f} s",
            f"{cost['seconds'] / first['seconds']:.2f}",
            f"{cost['cpu_seconds']:.0f} s",
            f"{cost['cpu_seconds'] / first['cpu_seconds']:.2f}",
            f"{cost['written_bytes'] / run['data_bytes']:.1f}",
        ]
        for name, cost in {"An import": first, "Upserts": run["upserts"]}.items()
    ]


def appending(sets: Figures) -> Rows:
    run = sets["dictionary"]
    first = run["import"]
    return [["Import", "CPU time", "÷ first", "The next backup copies", "÷ first"]] + [
        [
            name,
            f"{cost['cpu_seconds']:.1f} s",
            f"{cost['cpu_seconds'] / first['cpu_seconds']:.3f}",
            mebibytes(cost["backup_bytes"]),
            f"{cost['backup_bytes'] / first['backup_bytes']:.3f}",
        ]
        for name, cost in {"The first": first, "2% more": run["append"]}.items()
    ]


def payloads(sets: Figures) -> Rows:
    runs = sets["dictionary"]
    plain = next(iter(runs.values()))
    return [["Collection", *COSTS, "QPS ÷ plain", "Read for a query"]] + [
        [
            name,
            *costs(run),
            f"{run['qps'] / plain['qps']:.2f}",
            f"{run['bytes_per_query'] / 1024:.0f} KiB",
        ]
        for name, run in runs.items()
    ]


def python_client(sets: Figures) -> Rows:
    heading = ["Queries a request", "What the program reads", "Client's CPU µs", "Servers' CPU µs"]
    return [[*heading, "Client ÷ servers"]] + [
        [
            f"{run['batch']:.0f}",
            name.partition(": ")[2],
            f"{run['client_us']:.1f}",
            f"{run['servers_us']:.0f}",
            f"{run['ratio']:.2f}",
        ]
        for name, run in sets["dictionary"].items()
    ]


def upserts(sets: Figures) -> Rows:
    run = sets["dictionary"]
    return [
        ["Upserts a second", "Merges end after a further", "Release 0.1.0's upserts a second"],
        [
            f"{run['upserts_per_second']:,.0f}",
            f"{run['compaction_seconds']:.0f} s",
            f"{run['first_release_per_second']:,.0f}",
        ],
    ]


def busy(sets: Figures) -> Rows:
    runs = sets["dictionary"]["latencies"]
    return [["", "Upserts a second", "QPS", "Recall", "p99", "p99 ÷ idle", "Worst run's p99"]] + [
        [
            name,
            f"{run.get('upserts_per_second', 0):,.0f}",
            f"{run['qps']:,.0f}",
            f"{run['recall']:.3f}",
            f"{run['p99_ms']:.1f} ms",
            f"{run['p99_ms'] / runs['Idle']['p99_ms']:.2f}",
            f"{run['worst_p99_ms']:.1f} ms",
        ]
        for name, run in runs.items()
    ]


def many_shards(sets: Figures) -> Rows:
    runs = sets["dictionary"]["shards"]
    fewest = next(iter(runs.values()))
    return [["Shards", "Get", "÷ first", "Upsert", "÷ first"]] + [
        [
            shards,
            *(
                cell
                for call in ("get_ms", "upsert_ms")
                for cell in (f"{run[call]:.0f} ms", f"{run[call] / fewest[call]:.1f}")
            ),
        ]
        for shards, run in runs.items()
    ]


def busy_host(sets: Figures) -> Rows:
    quiet, busy = (sets["dictionary"][f"{host}_per_second"] for host in ("quiet", "busy"))
    return [
        ["Upserts a second, quiet", "Busy", "Busy ÷ quiet"],
        [f"{quiet:,.0f}", f"{busy:,.0f}", f"{busy / quiet:.2f}"],
    ]


def filters(sets: Figures) -> Rows:
    runs = sets["dictionary"]
    pages = next(iter(runs.values()))["pages_per_query"]
    return [["Points that pass", *COSTS, "Pages ÷ unfiltered"]] + [
        [name, *costs(run), f"{run['pages_per_query'] / pages:.2f}"] for name, run in runs.items()
    ]


def ablation(sets: Figures) -> Rows:
    return [["Setting", "Queue size", *COSTS]] + [
        [name, f"{run['queue_size']:.0f}", *costs(run)]
        for name, run in sets["dictionary-100k"].items()
    ]


def partitioning(sets: Figures) -> Rows:
    rows = [["Set", "By", "Shards asked", "Largest ÷ mean", *COSTS, "CPU ÷ hash", "Import"]]
    for name, sides in sets.items():
        for kind, side in sides.items():
            rows.append(
                [
                    name if kind == "similarity" else "",
                    kind,
                    f"{side['shards_per_query']:.1f}",
                    f"{side['imbalance']:.2f}",
                    *costs(side),
                    f"{side['cpu_us_per_query'] / sides['hash']['cpu_us_per_query']:.2f}",
                    f"{side['import_seconds']:.0f} s",
                ]
            )
    return rows


def machines(sets: Figures) -> Rows:
    rows = [["Set", "By", "Busiest node, µs", "Its QPS limit", "Coordinator, µs", "Its QPS limit"]]
    for name, sides in sets.items():
        for kind, side in sides.items():
            row = [name if kind == "similarity" else "", kind]
            for cpu_us in (side["busiest_node_cpu_us"], side["coordinator_cpu_us"]):
                row += [f"{cpu_us:.0f}", f"{round(NODE_CORES * 1e6 / cpu_us, -4):,.0f}"]
            rows.append(row)
    return rows


def failures(sets: Figures) -> Rows:
    heading = ["Searches", "Failed", "Longest wait", "Writes", "Failed", "Longest wait"]
    rows = [["Fault", *heading]]
    for fault, runs in sets["synthetic"].items():
        rows.append([fault])
        for kind in ("searches", "writes"):
            rows[-1] += [f"{sum(run[kind][key] for run in runs):,}" for key in ("calls", "failed")]
            rows[-1].append(f"{max(run[kind]['longest_seconds'] for run in runs):.2f} s")
    return rows


def calls_made(loads: list[Figures]) -> str:
    """Describes the load: each stream's calls a second, and the share of them that failed."""
    parts = []
    for name in loads[0] if loads else ():
        calls, failed, seconds = (
            sum(load[name][key] for load in loads) for key in ("calls", "failed", "seconds")
        )
        parts.append(f"{calls / seconds:,.0f} {name} ({failed / max(calls, 1):.0%})")
    return ", ".join(parts)


def isolation(sets: Figures) -> Rows:
    runs = sets["synthetic"]
    labels = {
        "idle": "Are idle",
        "writes": "Are overloaded with writes",
        "filters": "Run slow filters",
        "frozen": "Lie on a frozen node",
    }
    heading = ["Search p99", "÷ idle", "Write p99", "÷ idle", "Failed"]
    rows = [["Other collections", "Their calls a second (failed)", *heading]]
    for name, label in labels.items():
        run = runs[name]
        row = [label, calls_made(run["loads"])]
        for kind in ("searches", "writes"):
            p99 = run[kind]["p99_ms"]
            row += [f"{p99:.2f} ms", f"{p99 / runs['idle'][kind]['p99_ms']:.1f}"]
        rows.append([*row, str(run["searches"]["failed"] + run["writes"]["failed"])])
    return rows


def stalls(sets: Figures) -> Rows:
    frozen, counts, indexing = (sets["synthetic"][key] for key in ("frozen", "counts", "indexing"))
    partial = max(load["searches"]["longest_seconds"] for load in frozen["loads"])
    others = counts["calls"].values()
    return [
        ["Case", "Measure", "Result"],
        [
            "50 partial searches a second, of a collection on a node that is down",
            "The longest of them",
            f"{partial * 1000:,.0f} ms",
        ],
        [
            "",
            "Failed searches of the quiet collection",
            f"{frozen['searches']['failed']} of {frozen['searches']['calls']:,}",
        ],
        [
            "Four counts with a slow filter and a 1 s timeout",
            "The node's CPU time in the 3 s after them",
            f"{counts['cpu_seconds_after'] * 1000:,.0f} ms",
        ],
        [
            "",
            "The longest get, delete or upsert of the quiet collection",
            f"{max(each['longest_ms'] for each in others):,.0f} ms",
        ],
        [
            "100 collections wait for one node's indexing",
            "The longest of their writes",
            f"{indexing['load']['upserts']['longest_seconds'] * 1000:,.0f} ms",
        ],
        [
            "",
            "The longest write to the quiet collection, on the other node",
            f"{indexing['writes']['longest_ms']:,.0f} ms",
        ],
    ]


def sizing(results: Figures) -> Rows:
    rows = [["Vectors", "Data", "RAM", "Disk", "Nodes", "Import", "QPS"]]
    for count, dimension in product(ROWS, DIMENSIONS):
        guess = estimate(count, dimension, results)
        sizes = (guess[f"{kind}_bytes"] for kind in ("data", "memory", "disk"))
        rows.append(
            [
                f"{count:,} of {dimension}",
                *(f"{size / 2**30:,.0f} GiB" for size in sizes),
                str(guess["nodes"]),
                f"{guess['build_seconds'] / 3600:.1f} h",
                f"{round(guess['qps'], -3):,.0f}",
            ]
        )
    return rows


TABLES: dict[str, list[Callable[[Figures], Rows]]] = {
    "serving": [headline, serving, since_release],
    "peers": [throughput, settings, latency, builds, plans],
    "recall": [delivered],
    "memory": [memory],
    "scaling": [scaling],
    "scale": [scale, further_use],
    "build-limit": [build_limit],
    "overload": [overload],
    "filling": [filling, appending],
    "writes": [upserts, replaced, busy],
    "write-costs": [many_shards, busy_host],
    "streaming": [streaming],
    "sharded-streaming": [sharded_streaming],
    "unlike": [unlike],
    "hard-cases": [hard_cases],
    "measuring": [measuring],
    "payloads": [payloads],
    "filters": [filters],
    "python-client": [python_client],
    "partitioning": [partitioning, machines],
    "failures": [failures],
    "isolation": [isolation, stalls],
    "ablation": [ablation],
}


def markdown(table: Rows) -> str:
    heading, *rows = table
    lines = (heading, ["---"] * len(heading), *rows)
    return "".join("| " + " | ".join(row) + " |\n" for row in lines)


def block(name: str, table: Rows) -> str:
    return f"<!-- {name} -->\n\n{markdown(table)}\n<!-- end -->"


def write(results: Figures) -> None:
    """A table whose experiment has no results stays as it is."""
    tables = {
        table.__name__: table(sets) for name, sets in results.items() for table in TABLES[name]
    }
    if "scaling" in results and BASE_SET in results.get("peers", {}):
        tables["sizing"] = sizing(results)
    for page in PAGES:
        text = re.sub(
            r"<!-- (\w+) -->.*?<!-- end -->",
            lambda old: block(old[1], tables[old[1]]) if old[1] in tables else old[0],
            page.read_text(),
            flags=re.DOTALL,
        )
        page.write_text(text)
