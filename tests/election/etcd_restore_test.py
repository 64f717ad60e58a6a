"""The active coordinator when etcd goes back in time, or forgets its lease."""

import shutil
import unittest

from tests.election.support import EtcdTest, encoded, is_active
from tests.tools.harness import wait_until


class EtcdRestoreTest(EtcdTest):
    def setUp(self):
        super().setUp()
        self.start_etcd()
        (self.member,) = self.members
        self.active = self.coordinator("first", *self.etcd)
        wait_until(lambda: is_active(self.active))

    def await_second_election(self):
        wait_until(lambda: self.active.log.count("elected at revision") > 1)
        self.assertIn("standing by", self.active.log.partition("elected at revision")[2])
        wait_until(lambda: is_active(self.active))

    def test_it_steps_down_when_its_writes_are_gone_though_its_lease_is_not(self):
        copy = self.space.path / "copy"
        with self.member.stopped():
            shutil.copytree(self.member.folder, copy)
        wait_until(lambda: is_active(self.active))  # On a slow machine the lease has lapsed.
        # The first node's joining is a write to the catalog.
        self.start_nodes(1, self.active.address)
        elections = self.active.log.count("elected at revision")
        with self.member.stopped():
            shutil.rmtree(self.member.folder)
            copy.rename(self.member.folder)
        wait_until(lambda: self.active.log.count("elected at revision") > elections)
        # On a slow machine the lease may lapse while etcd starts, which has the same outcome.
        self.assertRegex(self.active.log, "etcd has gone back in time|cannot reach etcd")
        wait_until(lambda: is_active(self.active))

    def test_it_campaigns_again_when_etcd_has_lost_everything(self):
        with self.member.stopped():
            shutil.rmtree(self.member.folder)
        self.await_second_election()

    def test_it_campaigns_again_when_its_lease_is_revoked(self):
        (lease,) = self.member.ask("lease/leases")["leases"]
        self.member.ask("lease/revoke", ID=lease["ID"])
        self.await_second_election()

    def test_it_campaigns_again_when_its_key_is_deleted(self):
        self.member.ask("kv/deleterange", key=encoded("/gorgeous/control/active"))
        self.await_second_election()


if __name__ == "__main__":
    unittest.main()
