"""A coordinator that is not the active one serves no route of the API."""

import unittest

from tests.election.support import EtcdTest
from tests.operations.support import Web
from tests.rest.support import API_ROUTES, filled
from tests.tools.harness import wait_until


class StandbyTest(EtcdTest):
    def test_a_standby_refuses_every_route_of_the_api(self):
        self.start_etcd()
        active, standby = self.start_pair()
        web = Web(standby.address)
        wait_until(lambda: active.address in web.get("/").text)
        for method, pattern in API_ROUTES:
            refused = web.ask(method, filled(pattern))
            self.assertEqual((refused.status, refused.json["error"]["code"]), (503, "standby"))
            self.assertIn(f"the active one is {active.address}", refused.error)
        for path in ("/healthz", "/metrics", "/", "/openapi.json"):
            self.assertEqual(web.get(path).status, 200, path)
        self.assertEqual(Web(active.address).get("/v1/collections").json, {"collections": []})


if __name__ == "__main__":
    unittest.main()
