"""The Python client's own CPU time for a search, beside that of the servers."""

import time
from collections.abc import Callable
from functools import partial
from itertools import cycle

import gorgeous

from tools.benchmark.dataset import Dataset, K
from tools.benchmark.measuring import MEMORY_SHARE, SECONDS, Figures, alternate, calls_per_second
from tools.benchmark.ours import Cluster, new_cluster

BATCHES = (1, 16)
Reader = Callable[[gorgeous.Hits], object]
READERS: dict[str, Reader | None] = {
    "Nothing": None,
    "`ids` and `distances`": lambda hits: (hits.ids, hits.distances),
    "Every `Hit`": lambda hits: [(hit.id, hit.distance) for hit in hits],
}


def measure(
    cluster: Cluster, points: gorgeous.Collection, data: Dataset, batch: int, read: Reader | None
) -> Figures:
    queries = data.queries()
    starts = range(0, len(queries) - batch + 1, batch)
    requests = cycle([queries[at] if batch == 1 else queries[at : at + batch] for at in starts])

    def search() -> None:
        found = points.search(next(requests), K)
        if read is not None:
            for hits in [found] if batch == 1 else found:
                read(hits)

    servers_start, client_start = sum(cluster.cpu_seconds_by_server()), time.process_time()
    calls, _ = calls_per_second(search, SECONDS)
    client = time.process_time() - client_start
    servers = sum(cluster.cpu_seconds_by_server()) - servers_start
    return {
        "batch": batch,
        "client_us": client / (calls * batch) * 1e6,
        "servers_us": servers / (calls * batch) * 1e6,
        "ratio": client / servers,
    }


def python_client(data: Dataset) -> Figures:
    # Measuring recall would add searches of the servers' own to their time.
    with (
        new_cluster(data.name, measures_recall=False) as cluster,
        gorgeous.connect(cluster.address) as client,
    ):
        cluster.load(data, MEMORY_SHARE)
        points = client.collection("vectors")
        points.search(data.queries(), K)  # Warms both sides up.
        return alternate(
            {
                f"{batch}: {name}": partial(measure, cluster, points, data, batch, read)
                for batch in BATCHES
                for name, read in READERS.items()
            }
        )
