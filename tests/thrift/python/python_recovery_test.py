"""What the package and the command send to promote and to recover, and show of the replies.

The relay puts in replies that only a cluster with old state would give.
"""

import json
import os
import pty
import unittest
from dataclasses import asdict

import gorgeous
from gorgeous._wire import api

from tests.thrift.python.cluster_case import ClusterCase
from tests.thrift.python.relay import Relay, reply_frame
from tests.tools.harness import finish

PROMOTION = {"node_id": "a1", "set_aside_node_ids": ["b2", "c3"]}
RECOVERY = {
    "cluster_id": "f0",
    "from_node_id": "a1",
    "collections": 2,
    "missing_node_ids": ["b2"],
    "set_aside_node_ids": ["c3"],
    "set_aside_path": "/aside",
}
PROMOTE = ("promote", "absent", "--shard", 3, "--node", "a")


class RecoveryTest(ClusterCase):
    def relay(self, method, reply):
        self.relayed = Relay(
            self, self.space.address, {method: [reply_frame(method, success=reply)] * 9}
        )
        return self.enterContext(gorgeous.connect(self.relayed.address))

    def command(self, *words):
        return self.space.text(*words, "--coordinator", self.relayed.address)

    def test_promote(self):
        client = self.relay("promoteReplica", api.PromoteReplicaReply(**PROMOTION))
        promotion = client.collection("absent").promote(3, "a", allow_empty=True)
        self.assertEqual(asdict(promotion), PROMOTION)
        self.assertEqual(json.loads(self.command(*PROMOTE, "--allow-empty", "--json")), PROMOTION)
        self.assertRegex(self.command(*PROMOTE), "shard 3 of absent on node a1.\n.*aside.*b2, c3")
        sent = [api.PromoteReplicaRequest("absent", 3, "a", flag) for flag in (True, True, None)]
        self.assertEqual(self.relayed.requests("promoteReplica"), sent)

    def test_recover_catalog(self):
        client = self.relay("recoverCatalog", api.RecoverCatalogReply(**RECOVERY))
        recovery = client.recover_catalog(from_node="absent", allow_missing_nodes=True)
        self.assertEqual(asdict(recovery), RECOVERY)
        words = ("recover-catalog", "--from", "absent", "--allow-missing-nodes", "--json")
        self.assertEqual(json.loads(self.command(*words)), RECOVERY)
        text = self.command("recover-catalog")
        self.assertRegex(text, "2 collections, from node a1.\n.*away: b2.\n.*aside.*c3.\n.*/aside")
        sent = [api.RecoverCatalogRequest("absent", True)] * 2 + [api.RecoverCatalogRequest()]
        self.assertEqual(self.relayed.requests("recoverCatalog"), sent)

    def test_a_terminal_is_asked_first(self):
        self.relay("promoteReplica", api.PromoteReplicaReply(**PROMOTION))
        for words, answer, status in [
            (["recover-catalog"], b"\n", 1),
            (PROMOTE, b"n\n", 1),
            (PROMOTE, b"y\n", 0),
            ([*PROMOTE, "--yes"], b"n\n", 0),
        ]:
            keyboard, terminal = pty.openpty()
            self.addCleanup(os.close, keyboard)
            self.addCleanup(os.close, terminal)
            os.write(keyboard, answer)
            self.relayed.calls.clear()
            words = [*words, "--coordinator", self.relayed.address]
            done = finish(self.space.start(*words, stdin=terminal, stderr=terminal))
            self.assertEqual((done.returncode, len(self.relayed.calls)), (status, 1 - status))

    def test_an_outdated_coordinator_is_found_among_several_and_says_so(self):
        status = self.client._channel.call("clusterStatus", api.ClusterStatusRequest())
        status.catalog_outdated = True
        status.warnings = ["it is outdated: run `gorgeous recover-catalog`"]
        self.relay("clusterStatus", status)
        error = api.GorgeousError(api.ErrorCode.FAILED_PRECONDITION, "outdated", False)
        self.relayed.faults["listJobs"] = [reply_frame("listJobs", error=error)] * 9
        self.assertIn("run `gorgeous recover-catalog`", self.command("status"))
        several = f"{self.relayed.address},{self.relayed.address}"
        self.assertTrue(self.space.json("status", "--coordinator", several)["catalog_outdated"])
        with gorgeous.connect(several) as client:
            self.assertTrue(client.status().catalog_outdated)

    def test_overridden_rows_are_shown(self):
        job = api.Job(1, api.JobKind.IMPORT, "books", api.JobState.SUCCEEDED, overridden_rows=99)
        client = self.relay("listJobs", api.ListJobsReply([job]))
        self.assertEqual(client.list_jobs()[0].overridden_rows, 99)
        self.assertIn("99 rows overridden", self.command("jobs"))
        self.assertEqual(json.loads(self.command("jobs", "--json"))["overridden_rows"], 99)


if __name__ == "__main__":
    unittest.main()
