"""A standby answers every route of the API as the active coordinator does, while there is one."""

import unittest

from tests.election.support import EtcdTest, serves
from tests.operations.support import Web
from tests.rest.support import API_ROUTES, filled
from tests.tools.harness import wait_until


class StandbyTest(EtcdTest):
    def test_every_route_is_served_or_passed_on_and_then_refused_once_none_is_active(self):
        self.start_etcd()
        active, standby = self.start_pair()
        wait_until(lambda: serves(standby))
        web = Web(standby.address)
        for method, pattern in API_ROUTES:
            with self.subTest(method=method, pattern=pattern):
                direct = Web(active.address).ask(method, filled(pattern))
                answer = web.ask(method, filled(pattern))
                self.assertEqual(answer.status, direct.status, answer.text)
                self.assertEqual(answer.json.get("error"), direct.json.get("error"))
        for path in ("/healthz", "/metrics", "/", "/openapi.json"):
            self.assertEqual(web.get(path).status, 200, path)

        self.members[0].kill()
        wait_until(lambda: not serves(standby) and not serves(active))
        for method, path in (("GET", "/v1/jobs"), ("POST", "/v1/collections/absent/points/count")):
            refused = web.ask(method, path)
            self.assertEqual((refused.status, refused.json["error"]["code"]), (503, "standby"))


if __name__ == "__main__":
    unittest.main()
