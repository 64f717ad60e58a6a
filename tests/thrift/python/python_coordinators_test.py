"""What the package, the command and the status page show of coordinators on etcd."""

import unittest

from tests.election.support import EtcdTest, serves
from tests.operations.status_page_test import render, text_of
from tests.operations.support import Web
from tests.tools.harness import wait_until


class CoordinatorsTest(EtcdTest):
    def test_each_view_says_which_is_active(self):
        self.start_etcd()
        active, standby = self.start_pair()
        roles = {active.address: True, standby.address: False}
        client = self.connect(self.space.address)
        wait_until(lambda: len(client.status().coordinators) == 2)
        status = client.status()
        self.assertEqual(status.catalog, "etcd")
        self.assertEqual({each.address: each.active for each in status.coordinators}, roles)
        wait_until(lambda: serves(standby))
        self.assertEqual(self.connect(standby.address).status().coordinators, status.coordinators)

        listed = self.space.json("status")["coordinators"]
        self.assertEqual({each["address"]: each["active"] for each in listed}, roles)
        for text in (self.space.text("status"), text_of(render(self.space, Web(active.address)))):
            self.assertIn("catalog in etcd", text)
            self.assertRegex(text, f"{active.address} +active")
            self.assertRegex(text, f"{standby.address} +standby")


if __name__ == "__main__":
    unittest.main()
