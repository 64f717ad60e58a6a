"""A cluster that is asked for more than it can do. A frozen node stands for a busy one."""

import os
import signal
import time
import unittest
from concurrent.futures import ThreadPoolExecutor

from tests.operations.support import Web, import_rows
from tests.tools.harness import CommandTest, Workspace, bin_file, finish, freeze, wait_until

REFUSALS = 'gorgeous_errors_total{code="overloaded",method="search"}'


class OverloadTest(CommandTest):
    def setUp(self):
        self.space = Workspace(self.addCleanup)
        self.space.variables["MAX_SEARCHES"] = 2
        self.node = self.space.up("--nodes", 1)["node-0"]
        self.rows = import_rows(self.space, "points", 3000)
        self.web = Web(self.space.address)
        self.addCleanup(self.signal_node, signal.SIGCONT)

    def signal_node(self, number):
        os.kill(self.node["pid"], number)

    def test_searches_past_the_limit_are_refused_until_there_is_capacity(self):
        def search():
            return self.web.search("points", vector=self.rows[3], timeout_ms=120_000)

        freeze(self.node["pid"])
        with ThreadPoolExecutor() as pool:
            admitted = [pool.submit(search) for _ in range(2)]
            wait_until(lambda: self.web.metrics()['gorgeous_queue_depth{queue="searches"}'] == 2)
            refused = search()
            self.assertEqual((refused.status, refused.headers["Retry-After"]), (429, "1"))
            self.assertTrue(refused.json["error"]["retryable"])
            self.assertEqual(self.space.json("describe", "points")["points"], 3000)

            retrying = self.space.start("search", "points", "--vector", "1,2,3,4,5,6,7,8")
            wait_until(lambda: REFUSALS in self.web.metrics())
            self.signal_node(signal.SIGCONT)
            self.assertEqual([each.result().status for each in admitted], [200, 200])
        self.assertEqual(finish(retrying).returncode, 0)
        self.assertEqual(search().status, 200)

    def test_a_node_drops_a_search_whose_deadline_passed_on_the_way(self):
        node = Web(self.node["address"])
        queries = self.rows[:1000]

        # On a busy machine the deadline can pass before the coordinator has sent anything.
        def a_late_search_arrives():
            freeze(self.node["pid"])
            late = self.web.search("points", vectors=queries, queue_size=2000, timeout_ms=300)
            self.assertEqual(late.status, 504)
            self.signal_node(signal.SIGCONT)
            time.sleep(0.5)
            return node.metrics()['gorgeous_request_seconds_count{method="searchShards"}']

        wait_until(a_late_search_arrives)
        self.assertEqual(node.metrics()["gorgeous_queries_total"], 0)

    def test_bench_at_a_rate_counts_refusals_and_scores_the_rest(self):
        queries = self.space.write("queries.fbin", bin_file(self.rows[:640]))
        flags = ["--queries", queries, "--recall", 0.99, "--seconds", 0.5, "--clients", 16]
        figures = self.space.json("bench", "points", *flags, "--rate", 10_000_000)
        self.assertGreater(figures["refused_qps"], 0)
        self.assertGreater(figures["recall"], 0.9)


if __name__ == "__main__":
    unittest.main()
