"""The status page, in headless Chromium."""

import html
import os
import re
import signal
import subprocess
import threading
import unittest

from tests.operations.support import KEYS, READ_KEY, Web, import_rows
from tests.tools.harness import DEADLINE_SECONDS, CommandTest, Workspace, wait_until

MARKUP = "<img src=x onerror=alert(1)>"


def text_of(page):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def render(space, web):
    """The document after several refreshes. No name resolves, so it has no outside assets."""
    command = [
        "chromium",
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        f"--user-data-dir={space.path / 'browser'}",
        "--virtual-time-budget=7000",
        "--dump-dom",
        f"http://anyone:{READ_KEY}@127.0.0.1:{web.port}/",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE_SECONDS)
    assert done.returncode == 0, done.stderr
    return done.stdout


class StatusPageTest(CommandTest):
    def setUp(self):
        self.space = Workspace(self.addCleanup)
        self.space.variables = dict(KEYS)
        # A node's errors name its folder.
        self.space.data = self.space.path / MARKUP
        self.addCleanup(self.space.run, "down", "--data", self.space.data)
        self.processes = self.space.up("--nodes", 2)
        self.rows = import_rows(self.space, "books", 3000)
        self.web = Web(self.space.address, READ_KEY)

    def test_shows_nodes_collections_plans_jobs_and_traffic(self):
        rendered = threading.Event()

        def search():
            while not rendered.is_set():
                self.web.search("books", vector=self.rows[0])

        searcher = threading.Thread(target=search)
        searcher.start()
        self.addCleanup(searcher.join)
        self.addCleanup(rendered.set)
        # A busy machine may get no search in between the page's last two looks.
        traffic = r"[1-9][\d,.]* queries a second [\d.]+ ms median request [\d.]+ ms 99th"
        pages = []
        wait_until(
            lambda: (
                pages.append(text_of(render(self.space, self.web))) or re.search(traffic, pages[-1])
            )
        )
        text = pages[-1]

        self.assertRegex(text, "Healthy|Serving, with warnings")
        self.assertIn("books 3,000 points", text)
        for shard in self.space.json("describe", "books")["shards"]:
            (replica,) = shard["replicas"]
            self.assertIn(f"{replica['node_id']} {replica['node_address']} live 1", text)
            self.assertIn(f"{replica['node_address']} serving {shard['points']:,}", text)
            plan = replica["memory"]
            self.assertIn(f"{plan['code_bytes_per_vector']} B {plan['quantizer']}", text)
        self.assertIn("import books succeeded 3,000", text)

    def test_shows_replicas_balance_and_drained_nodes(self):
        processes = self.space.up("--nodes", 3)
        retired, lost, kept = (processes[f"node-{i}"] for i in range(3))
        self.space.text("drain", retired["address"])
        self.space.text("reshard", "books", "--replicas", 2)
        info = self.space.json("describe", "books")
        for node in (retired, lost):
            os.kill(node["pid"], signal.SIGKILL)
        wait_until(lambda: sum(node["live"] for node in self.space.json("status")["nodes"]) == 1)
        self.space.text("delete", "books", *range(100))

        text = text_of(render(self.space, self.web))
        self.assertIn("1 node down, 2 shards degraded", text)
        self.assertIn(f"{retired['address']} down, drained 0", text)
        self.assertIn(f"2 shards by similarity ({info['centroids']} centroids) · 2 replicas", text)
        self.assertRegex(text, r"largest 1\.\d\d \S the mean")
        self.assertEqual(text.count(f"{lost['address']} out of sync"), 2, text)
        self.assertEqual(text.count(f"{kept['address']} serving"), 2, text)
        self.assertRegex(text, r"reshard books succeeded .* drain \S succeeded")

    def test_shows_a_job_and_a_fault_and_keeps_markup_as_text(self):
        self.assert_fails(["create", MARKUP, "--dim", 2], "name")
        os.kill(self.processes["node-0"]["pid"], signal.SIGKILL)
        (segment,) = self.space.data.glob("node-0/segments/*.seg")
        segment.write_bytes(b"damaged")
        starting = self.space.start("up", "--data", self.space.data, "--detach")
        wait_until(lambda: MARKUP in self.web.get("/v1/overview").text)
        self.addCleanup(starting.communicate)
        self.addCleanup(starting.terminate)

        # An import whose file has not ended stays under way.
        os.mkfifo(pipe := self.space.path / "endless.fvecs")
        importing = self.space.start("import", "pending", pipe)
        self.addCleanup(importing.communicate)
        self.addCleanup(importing.kill)
        writer = self.enterContext(pipe.open("wb", buffering=0))
        writer.write((b"\x01\x00\x00\x00" + bytes(4)) * 200_000)
        wait_until(lambda: "pending" in self.space.text("jobs"))

        page = render(self.space, self.web)
        self.assertNotIn("<img", page)
        self.assertIn(MARKUP, text_of(page))
        self.assertIn("1 shard unavailable", text_of(page))
        self.assertIn("import pending running", text_of(page))
        self.assertIn("<progress", page)


if __name__ == "__main__":
    unittest.main()
