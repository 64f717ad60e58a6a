"""DiskANN, from the diskannpy wheel, at its best setting for a set."""

import json
import os
import shutil
import subprocess
from functools import partial
from pathlib import Path
from typing import Any

import faiss
import numpy as np

from tools.benchmark.dataset import Dataset, cache_folder, matrix_bytes
from tools.benchmark.measuring import MEMORY_SHARE, SECONDS, Figures, smallest_queue

DEGREE = 48
BUILD_QUEUE_SIZE = 128
DIMENSIONS_PER_CODE_BYTE = (2, 4, 6, 8)
BEAMS = (2, 4)
THREADS = tuple(len(os.sched_getaffinity(0)) * each for each in (4, 8))


class DiskAnn:
    def __init__(self, data: Dataset, memory_share: float = MEMORY_SHARE) -> None:
        self.data = data
        self.memory_share = memory_share
        self.rows, self.dimension = data.base().shape
        self.setting: Figures = {}
        python = cache_folder() / "venv-diskann/bin/python"
        with (data.folder / "diskann.log").open("w") as log:
            self.process = subprocess.Popen(
                [python, "-m", "tools.benchmark.diskann_process", data.name],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )

    def close(self) -> None:
        self.process.communicate()

    def call(self, method: str, **arguments: Any) -> Figures:
        assert self.process.stdin and self.process.stdout
        print(json.dumps([method, arguments]), file=self.process.stdin, flush=True)
        if reply := self.process.stdout.readline():
            return json.loads(reply)
        raise RuntimeError(f"DiskANN ended: see {self.data.folder}/diskann.log")

    def folder(self, code_bytes: int) -> Path:
        return self.data.folder / f"diskann-{code_bytes}"

    def build(self) -> Figures:
        """Builds the index unless it is in the cache, and returns what that took."""
        code_bytes = self.dimension // 4
        record = self.folder(code_bytes) / "build.json"
        if not record.exists():
            shutil.rmtree(record.parent, ignore_errors=True)
            record.parent.mkdir()
            times = self.call(
                "build",
                folder=str(record.parent),
                code_bytes=code_bytes,
                degree=DEGREE,
                queue_size=BUILD_QUEUE_SIZE,
            )
            record.write_text(json.dumps(times))
        return json.loads(record.read_text())

    def requantize(self, code_bytes: int) -> None:
        """Gives the same graph codes of another size. The wheel makes codes only in a build."""
        folder = self.folder(code_bytes)
        if (folder / "ann_pq_compressed.bin").exists():
            return
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        for file in self.folder(self.dimension // 4).glob("ann_*"):
            if not file.name.startswith("ann_pq_"):
                (folder / file.name).symlink_to(file)
        base = self.data.base()
        mean = base.mean(axis=0, dtype=np.float64).astype("<f4")
        quantizer = faiss.ProductQuantizer(self.dimension, code_bytes, 8)
        quantizer.cp.niter = 12
        quantizer.train(base[:: max(1, self.rows // 20_000)] - mean)
        centroids = faiss.vector_to_array(quantizer.centroids).reshape(code_bytes, 256, -1)
        slice_starts = np.arange(0, self.dimension + 1, quantizer.dsub, dtype="<u4")
        tables = [
            matrix_bytes(each)
            for each in (np.hstack(centroids), mean[:, None], slice_starts[:, None])
        ]
        offsets = np.cumsum([4096, *map(len, tables)]).astype("<u8")
        directory = matrix_bytes(offsets[:, None]).ljust(4096, b"\0")
        (folder / "ann_pq_pivots.bin").write_bytes(directory + b"".join(tables))
        codes = [quantizer.compute_codes(part - mean) for part in np.array_split(base, 200)]
        (folder / "ann_pq_compressed.bin").write_bytes(matrix_bytes(np.vstack(codes)))

    def open(self, code_bytes: int) -> None:
        """Opens the index. The part of the budget that the codes leave goes to DiskANN's cache."""
        spare_bytes = self.rows * (self.memory_share * self.dimension * 4 - code_bytes)
        cached_nodes = min(self.rows, int(spare_bytes / (4 * (self.dimension + DEGREE + 1))))
        self.call(
            "open",
            folder=str(self.folder(code_bytes)),
            threads=max(THREADS),
            cached_nodes=cached_nodes,
        )

    def throughput(self, seconds: float = SECONDS, **changes: int) -> Figures:
        setting = {**self.setting, **changes}
        return self.call(
            "throughput",
            seconds=seconds,
            **{key: setting[key] for key in ("queue_size", "threads", "beam")},
        )

    def latency(self) -> Figures:
        """Measures latency at the better of two beam widths: a lone query gains from a wide one."""
        runs = [
            self.call("latency", queue_size=self.setting["queue_size"], beam=beam)
            for beam in (4, 8)
        ]
        return min(runs, key=lambda run: run["p50_ms"])

    def recall_at(self, beam: int, queue_size: int) -> float:
        return self.throughput(0, queue_size=queue_size, threads=THREADS[0], beam=beam)["recall"]

    def sweep(self) -> list[Figures]:
        """Every setting's speed at the target recall."""
        settings = []
        # Under inner product it encodes vectors of its own making, so its own codes must stay.
        choices = (4,) if self.data.metric == "ip" else DIMENSIONS_PER_CODE_BYTE
        fitting = [
            each
            for each in choices
            if 1 / each < 4 * self.memory_share and self.dimension % each == 0
        ]
        for code_bytes in (self.dimension // each for each in fitting):
            self.requantize(code_bytes)
            self.open(code_bytes)
            queue_size = 0
            for beam in BEAMS:
                # A wider beam needs about the same queue.
                queue_size = smallest_queue(partial(self.recall_at, beam), max(10, queue_size))
                for threads in THREADS:
                    setting = {"queue_size": queue_size, "threads": threads, "beam": beam}
                    settings.append(
                        {"code_bytes": code_bytes, **setting, **self.throughput(1, **setting)}
                    )
        return settings

    def open_best(self) -> None:
        """Opens the index at its fastest setting. The sweep that finds it is cached."""
        self.build()
        record = self.data.folder / f"diskann-sweep-{self.memory_share:g}.json"
        if not record.exists():
            record.write_text(json.dumps(self.sweep()))
        self.setting = max(json.loads(record.read_text()), key=lambda setting: setting["qps"])
        self.open(self.setting["code_bytes"])
