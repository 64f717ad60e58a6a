"""Where a server takes its flags from, and what it says when it cannot start."""

import os
import socket
import subprocess
import unittest

from tests.operations.support import ADMIN_KEY, READ_KEY, SECRET, Server, Web, make_certificates
from tests.tools.harness import BUILD, CommandTest, Workspace, wait_until

PROGRAMS = ("gorgeous-coordinator", "gorgeous-shard")
WRONG_FLAGS = {
    "--prot 1": "unknown flag --prot",
    "--port high": "--port: 'high' is not a whole number",
    "--port 65535": "the limit is 65534",
    f"--admin-key= {ADMIN_KEY}": "--admin-key needs a value",
    f"{ADMIN_KEY}": "an argument is not a flag",
    "--host 0.0.0.0": "refusing to listen on 0.0.0.0 without a key",
    "--host :: --allow-unauthenticated=false": "refusing to listen on ::",
    "--cluster-secret short": "--cluster-secret: a key must be 16 to 256",
    f"--admin-key {ADMIN_KEY}": "give all the same --cluster-secret",
    f"--admin-key {SECRET} --cluster-secret {SECRET}": "must differ",
    "--read-key-file /dev/null": "--read-key-file: /dev/null holds no key",
    f"--read-key-file {READ_KEY}": "--read-key-file: cannot open the key's file",
    f"--tls-cert /dev/null --tls-key {SECRET}": "TLS: cannot open the key's file",
    "--read-key-file /dev/zero": "larger than the limit",
    "--tls-cert /dev/null": "needs both --tls-cert and --tls-key",
    "--tls-cert absent --tls-key absent": "absent: No such file",
    "--tls-cert /dev/null --tls-key /dev/null": "/dev/null is not a PEM certificate",
    "--client-timeout soon": "--client-timeout: 'soon' is not a time",
    "--flagfile absent": "absent: No such file",
}


class StartupTest(CommandTest):
    def setUp(self):
        self.space = Workspace(self.addCleanup)
        self.space.address = Server(self, "gorgeous-coordinator", "coordinator").address

    def assert_ends(self, server, status, cause):
        wait_until(lambda: server.process.poll() is not None)
        self.assertEqual(server.process.returncode, status, server.log)
        self.assertRegex(server.log, cause)
        self.assertNotIn("of-the-tests", server.log)

    def test_wrong_flags_end_it_before_it_makes_anything(self):
        ours, others = (make_certificates(self.space.path / name, "a.test") for name in "ab")
        cases = [(line.split(), cause) for line, cause in WRONG_FLAGS.items()] + [
            (["--tls-cert", ours["TLS_CERT"], "--tls-key", others["TLS_KEY"]], "not the .* key of"),
            (
                ["--flagfile", self.space.write("typo", b"\n--prot=1")],
                "line 2: unknown flag --prot",
            ),
            (["--flagfile", self.space.write("key", SECRET.encode())], "line 1: write a flag as"),
        ]
        for program in PROGRAMS:
            for flags, cause in cases:
                with self.subTest(program=program, flags=flags):
                    server = Server(self, program, "never", *flags)
                    self.assert_ends(server, 2, cause)
                    self.assertFalse(server.folder.exists())
        server = Server(self, "gorgeous-coordinator", "never", "--cluster-secret", SECRET)
        self.assert_ends(server, 2, "needs --admin-key-file")

    def test_flags_come_from_variables_and_a_file(self):
        keys = self.space.write("keys", f"{READ_KEY}-old\n{READ_KEY}\n".encode())
        lines = f"--threads=3\n--read-key-file {keys}\n--cluster_secret={SECRET}"
        file = self.space.write("flags", lines.encode())
        self.space.variables = {"FLAGFILE": file, "THREADS": 5, "PORT": "overruled"}
        address = Server(self, "gorgeous-shard", "node").address
        self.assertEqual(Web(address).get("/metrics").status, 401)
        for key in (READ_KEY, f"{READ_KEY}-old"):
            self.assertEqual(Web(address, key).metrics()["gorgeous_search_threads"], 5)

    def test_a_taken_http_port_is_named(self):
        for _ in range(100):
            with socket.create_server(("127.0.0.1", 0)) as taken:
                port = taken.getsockname()[1]
                server = Server(self, "gorgeous-coordinator", "second", "--port", port - 1)
                self.assert_ends(server, 1, "already in use")
            if f":{port - 1}:" not in server.log:  # Unless some other socket had Thrift's.
                break
        self.assertRegex(server.log, f"HTTP takes the port after --port: .*:{port}:")

    def test_an_unwritable_folder_is_named(self):
        (self.space.path / "closed").mkdir(0o500)
        # Root may write anywhere, unless it gives that up.
        prefix = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
        for program in PROGRAMS:
            server = Server(self, program, "closed", prefix=prefix)
            self.assert_ends(server, 1, "cannot write in the data folder: .*Permission denied")

    def test_nodes_that_share_a_folder_find_their_own_again(self):
        def node_ids():
            nodes = self.space.json("status")["nodes"]
            return [node["node_id"] for node in nodes if node["live"]]

        seen = set()
        for _ in range(2):
            servers = [Server(self, "gorgeous-shard", "shared", "--share-data") for _ in range(2)]
            wait_until(lambda: len(node_ids()) == 2)
            seen.add(tuple(node_ids()))
            for server in servers:
                server.process.terminate()
                self.assert_ends(server, 0, "stopping on SIGTERM")
            wait_until(lambda: not node_ids())
        self.assertEqual(len(seen), 1)

    def test_an_installed_copy_runs_and_tells_its_version(self):
        prefix = self.space.path / "prefix"
        install = ["cmake", "--install", BUILD, "--prefix", prefix]
        subprocess.run(install, check=True, capture_output=True)
        version = self.space.text("--version").split()[1]
        for program in ("gorgeous", *PROGRAMS):
            said = subprocess.check_output([prefix / "bin" / program, "--version"], text=True)
            self.assertEqual(said, f"{program} {version}\n")
        self.assertTrue((prefix / "share/gorgeous/gorgeous.thrift").exists())


if __name__ == "__main__":
    unittest.main()
