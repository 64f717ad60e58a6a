"""A cluster of release 0.1.0 under this version, and servers that cannot work together."""

import importlib
import os
import subprocess
import sys
import tarfile
import unittest

from thrift.protocol.TBinaryProtocol import TBinaryProtocol

from tests.operations.support import SOURCE, Server
from tests.thrift.stock_transport import open_transport
from tests.tools.harness import CommandTest, Workspace, wait_until


class UpgradeTest(CommandTest):
    @classmethod
    def setUpClass(cls):
        generated = Workspace(cls.addClassCleanup).path
        generate = [os.environ["THRIFT_COMPILER"], "-r", "--gen", "py", "-out", generated]
        subprocess.run([*generate, SOURCE / "thrift/shard.thrift"], check=True)
        sys.path.insert(0, str(generated))

    def setUp(self):
        self.space = Workspace(self.addCleanup)
        with tarfile.open(SOURCE / "tests/release/0.1.0/cluster.tar.xz") as tar:
            tar.extractall(self.space.path)
        self.space.address = Server(self, "gorgeous-coordinator", "cluster/coordinator").address

    def start_node(self, folder):
        return Server(self, "gorgeous-shard", folder, "--coordinator", self.space.address)

    def refusal(self, service, address, method, /, **fields):
        module = importlib.import_module(f"shard.{service}")
        client = module.Client(TBinaryProtocol(open_transport(self, address)))
        request = getattr(module, f"{method[0].upper()}{method[1:]}Request")(**fields)
        with self.assertRaises(importlib.import_module("gorgeous_api.ttypes").GorgeousError) as got:
            getattr(client, method)(request)
        return got.exception.message

    def test_only_a_node_that_can_join_raises_the_level(self):
        status = self.space.json("status")
        self.assertEqual(status["feature_level"], 1)
        ids = {"cluster_id": status["cluster_id"], "node_id": status["nodes"][0]["node_id"]}
        heartbeat = {name: int(text, 16) for name, text in ids.items()} | {"address": "old:1"}
        for levels, advice in (
            ({}, "the node runs Gorgeous 0.1.0"),
            ({"oldest_feature_level": 90, "newest_feature_level": 91}, "supports levels 90 to 91"),
        ):
            said = self.refusal(
                "Membership", self.space.address, "heartbeat", **heartbeat, **levels
            )
            self.assertIn(advice, said)
            after = self.space.json("status")
            self.assertEqual(after["feature_level"], 1)
            self.assertEqual(after["nodes"][0]["warnings"], [f"it cannot join: {said}"])
            self.assertEqual(after["nodes"][0]["address"], status["nodes"][0]["address"])

        for folder in ("cluster/node-0", "cluster/node-1"):
            self.start_node(folder)
        wait_until(lambda: all(node["live"] for node in self.space.json("status")["nodes"]))
        after = self.space.json("status")
        self.assertEqual(after["feature_level"], 2)
        self.assertNotIn("cannot join", str(after))

    def test_a_node_refuses_the_orders_of_a_coordinator_of_the_first_release(self):
        # That release sends the node's id under another field number, so none arrives.
        node = self.start_node("cluster/node-0")
        self.assertIn("0.1.0", self.refusal("ShardNode", node.address, "deleteReplicas", serial=1))


if __name__ == "__main__":
    unittest.main()
