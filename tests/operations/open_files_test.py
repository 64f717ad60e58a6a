"""Servers and the command when their open-file limit is reached."""

import resource
import socket
import subprocess
import unittest
from contextlib import ExitStack, contextmanager

from tests.operations.support import Web
from tests.tools.harness import GORGEOUS, CommandTest, Workspace, bin_file, wait_until

LIMIT = 128


def naming(program, limit):
    return f"Too many open files .the open-file limit of {program} is {limit}: raise it"


class OpenFilesTest(CommandTest):
    @classmethod
    def setUpClass(cls):
        cls.space = Workspace(cls.addClassCleanup)
        cls.processes = cls.space.up("--nodes", 1)
        cls.file = cls.space.write("rows.fbin", bin_file([[1], [2]]))
        cls.space.text("import", "books", cls.file)

    @contextmanager
    def exhausted(self, process):
        """Lowers the server's limit, and takes every descriptor under it with connections."""
        server = self.processes[process]
        host, port = server["address"].split(":")
        before = resource.prlimit(server["pid"], resource.RLIMIT_NOFILE)
        resource.prlimit(server["pid"], resource.RLIMIT_NOFILE, (LIMIT, before[1]))
        self.addCleanup(resource.prlimit, server["pid"], resource.RLIMIT_NOFILE, before)
        web = Web(server["address"])
        with ExitStack() as held:
            while True:
                connection = held.enter_context(socket.create_connection((host, int(port) + 1)))
                connection.sendall(b"GET /healthz HTTP/1.1\r\n\r\n")
                if b" 200 " not in connection.recv(4096):
                    connection.close()
                    break
            yield web

    def test_a_coordinator_tells_new_clients_and_serves_again_afterwards(self):
        cause = naming("gorgeous-coordinator", LIMIT)
        with self.exhausted("coordinator") as web:
            refused = web.get("/v1/collections")
            self.assertEqual(refused.status, 429)
            self.assertRegex(refused.error, cause)
            self.assert_fails(["count", "books", "--timeout", "2s"], cause)
        wait_until(lambda: self.space.run("count", "books").stdout == "2\n")
        self.assertEqual(web.get("/healthz").status, 200)

    def test_a_node_names_its_limit_and_loses_nothing(self):
        with self.exhausted("node-0"):
            self.assert_fails(["import", "books", self.file], naming("gorgeous-shard", LIMIT))
            self.assertRegex(self.space.run("check").stdout, naming("gorgeous-shard", LIMIT))
        wait_until(lambda: self.space.run("check").returncode == 0)
        self.assertEqual(self.space.json("check")["repairs"], [])
        self.assertEqual(self.space.text("count", "books"), "2\n")

    def test_the_command_names_its_own_limit(self):
        # Beside the standard streams there is room for the connection alone.
        words = ["prlimit", "--nofile=4", GORGEOUS, "import", "other", self.file]
        done = subprocess.run(words, env=self.space.environment(), capture_output=True, text=True)
        self.assertEqual(done.returncode, 1)
        self.assertRegex(done.stderr, naming("gorgeous", 4))


if __name__ == "__main__":
    unittest.main()
