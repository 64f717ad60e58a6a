"""up and down, with real processes."""

import json
import os
import signal
import socket
import subprocess
import unittest
from pathlib import Path

from tests.tools.harness import (
    CommandTest,
    Workspace,
    bin_file,
    finish,
    random_rows,
    wait_until,
)


def is_running(pid: int) -> bool:
    try:
        return Path(f"/proc/{pid}/cmdline").read_bytes() != b""
    except OSError:
        return False


class ClusterCommandsTest(CommandTest):
    def setUp(self) -> None:
        self.space = Workspace(self.addCleanup)

    def started_by_up(self) -> list[str]:
        return [name for name, process in self.space.up().items() if process["started"]]

    def test_a_cluster_survives_kills_and_restarts(self) -> None:
        space = self.space
        processes = space.up("--nodes", 2)
        self.assertEqual(list(processes), ["coordinator", "node-0", "node-1"])
        sessions = {os.getsid(process["pid"]) for process in processes.values()}
        self.assertEqual(len(sessions), 1)
        self.assertNotIn(os.getsid(0), sessions)
        for name, process in processes.items():
            self.assertEqual(int((space.data / name / "pid").read_text()), process["pid"])
        self.assertEqual(self.started_by_up(), [])

        space.text("import", "points", space.write("a.fbin", bin_file(random_rows(100, 4, 1))))
        search = ["search", "points", "--vector", "1,2,3,4"]
        hits = space.json(*search)["hits"]

        os.kill(processes["node-1"]["pid"], signal.SIGKILL)
        wait_until(lambda: not is_running(processes["node-1"]["pid"]))
        self.assert_fails(search, r"shard \d")
        partial = space.json(*search, "--allow-partial")
        self.assertEqual((partial["partial"], partial["shards_searched"]), (True, 1))
        self.assertEqual(self.started_by_up(), ["node-1"])
        self.assertEqual(space.json(*search)["hits"], hits)

        os.kill(processes["coordinator"]["pid"], signal.SIGKILL)
        self.assertEqual(self.started_by_up(), ["coordinator"])
        self.assertEqual(space.address, processes["coordinator"]["address"])
        self.assertEqual(space.json(*search)["hits"], hits)

        up = ["up", "--data", space.data, "--detach"]
        self.assert_fails([*up, "--port", 0, "--nodes", 1], "has 2 nodes")
        self.assert_fails([*up, "--port", 1], "is running on port")

        pids = [process["pid"] for process in space.up().values()]
        self.assertEqual(space.json("down", "--data", space.data)["stopped"], 3)
        self.assertFalse(any(map(is_running, pids)))
        self.assertEqual(space.json("down", "--data", space.data)["stopped"], 0)
        self.assert_fails(["list"], f"cannot reach a coordinator at {space.address}")

        self.assertEqual(len(space.up("--nodes", 3)), 4)
        self.assertEqual(space.json(*search)["hits"], hits)

    def test_in_the_foreground_a_signal_stops_the_cluster(self) -> None:
        up = self.space.start("up", "--data", self.space.data, "--nodes", 1, "--port", 0, "--json")
        self.addCleanup(up.kill)
        report = json.loads(up.stdout.readline())
        self.space.address = report["address"]
        self.assertEqual([node["live"] for node in self.space.json("status")["nodes"]], [True])
        up.send_signal(signal.SIGINT)
        self.assertEqual(finish(up).returncode, 0)
        self.assertFalse(any(is_running(process["pid"]) for process in report["processes"]))

    def test_a_stale_pid_file_harms_no_other_process(self) -> None:
        other_cluster = Workspace(self.addCleanup)
        other_node = other_cluster.up("--nodes", 1)["node-0"]["pid"]
        bystander = self.enterContext(subprocess.Popen(["cat"], stdin=subprocess.PIPE))

        def write_stale_pids() -> None:
            for name, pid in (("coordinator", bystander.pid), ("node-0", other_node)):
                (self.space.data / name).mkdir(parents=True, exist_ok=True)
                (self.space.data / name / "pid").write_text(f"{pid}\n")

        write_stale_pids()
        self.assertEqual(self.space.json("down", "--data", self.space.data)["stopped"], 0)
        write_stale_pids()
        self.assertEqual(self.started_by_up(), ["coordinator", "node-0"])
        self.assertIsNone(bystander.poll())
        self.assertTrue(is_running(other_node))

    def test_a_server_that_cannot_start_is_explained(self) -> None:
        with socket.create_server(("127.0.0.1", 0)) as taken:
            port = taken.getsockname()[1]
            up = ["up", "--data", self.space.data, "--port", port, "--detach"]
            self.assert_fails(up, f"coordinator exited with status 1: .*{port}.* in use")
        self.assertEqual(list(self.space.data.glob("*/pid")), [])

    def test_a_flag_file_for_the_command_does_not_reach_the_servers(self) -> None:
        self.space.variables["FLAGFILE"] = self.space.write("flags", b"--nodes=1\n")
        self.assertEqual(list(self.space.up()), ["coordinator", "node-0"])

    def test_down_needs_a_cluster(self) -> None:
        self.assert_fails(["down", "--data", self.space.path], "holds no cluster")


if __name__ == "__main__":
    unittest.main()
