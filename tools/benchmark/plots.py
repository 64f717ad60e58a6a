"""Draws the plots of docs/performance.md."""

from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from tools.benchmark.measuring import MEMORY_SHARE, Figures

FOLDER = Path("docs/plots")
SYSTEMS = {
    "gorgeous": ("Gorgeous", "#c2185b"),
    "diskann": ("DiskANN", "#1565c0"),
    "hnsw": ("HNSW, all in RAM", "#757575"),
}


def canvas(width: float, height: float, panels: int = 1) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(1, panels, squeeze=False)[0]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def draw_line(axes: Any, system: str, points: list[tuple[float, float]]) -> None:
    label, colour = SYSTEMS[system]
    axes.plot(*zip(*sorted(points), strict=True), "o-", label=label, color=colour, markersize=4)
    axes.grid(alpha=0.25)


def recall_plot(sets: Figures) -> Figure:
    figure, panels = canvas(10, 3.4, len(sets))
    for axes, (name, result) in zip(panels, sets.items(), strict=True):
        for system, runs in result["curves"].items():
            draw_line(axes, system, [(run["recall"], run["qps"]) for run in runs])
        axes.set(title=name, xlabel="Recall@10", xlim=(0.85, 1), ylim=(0, None))
    panels[0].set_ylabel("Queries a second")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure


def memory_plot(points: list[Figures], peers: Figures) -> Figure:
    figure, (axes,) = canvas(6.5, 3.4)
    sides = peers["sides"]
    ours = [(100 * point["share"], point["gorgeous"]["qps"]) for point in points]
    draw_line(axes, "gorgeous", [*ours, (100 * MEMORY_SHARE, sides["gorgeous"]["qps"])])
    draw_line(axes, "diskann", [(100 * MEMORY_SHARE, sides["diskann"]["qps"])])
    draw_line(axes, "hnsw", [(100 * peers["hnsw_memory_share"], sides["hnsw"]["qps"])])
    axes.set(
        xlabel="Memory, % of the data", ylabel="Queries a second", xlim=(0, None), ylim=(0, None)
    )
    axes.legend(frameon=False)
    return figure


def ablation_plot(settings: Figures) -> Figure:
    figure, (axes,) = canvas(8, 4.4)
    bars = axes.barh(
        list(settings), [run["qps"] for run in settings.values()], color=SYSTEMS["gorgeous"][1]
    )
    axes.bar_label(bars, fmt="{:,.0f}", padding=3)
    axes.set_xlabel("Queries a second")
    axes.invert_yaxis()
    return figure


def build_plot(sets: Figures) -> Figure:
    figure, panels = canvas(10, 2, len(sets))
    labels, colours = zip(*SYSTEMS.values(), strict=True)
    for axes, (name, result) in zip(panels, sets.items(), strict=True):
        seconds = [result["builds"][system]["cpu_seconds"] for system in SYSTEMS]
        axes.bar_label(axes.barh(labels, seconds, color=colours), fmt="{:,.0f}", padding=3)
        axes.set(title=name, xlabel="CPU seconds to build")
        axes.invert_yaxis()
        axes.label_outer()
    return figure


def write(results: Figures) -> None:
    figures = {}
    if peers := results.get("peers"):
        figures = {"recall": recall_plot(peers), "build": build_plot(peers)}
        if "memory" in results and "dictionary" in peers:
            figures["memory"] = memory_plot(
                results["memory"]["dictionary"]["points"], peers["dictionary"]
            )
    if "ablation" in results:
        figures["ablation"] = ablation_plot(results["ablation"]["dictionary-100k"])
    FOLDER.mkdir(exist_ok=True)
    # Text stays text, and the same results give the same file.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "gorgeous"}):
        for name, figure in figures.items():
            figure.savefig(FOLDER / f"{name}.svg", metadata={"Date": None})
