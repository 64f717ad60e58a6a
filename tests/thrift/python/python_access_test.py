"""The Python package against a cluster with keys and TLS."""

import os
import ssl
import unittest
from unittest import mock

import gorgeous

from tests.operations.support import ADMIN_KEY, KEYS, READ_KEY, Web, make_certificates
from tests.tools.harness import Workspace


class AccessTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.space = Workspace(cls.addClassCleanup)
        tls = make_certificates(cls.space.path / "tls", "127.0.0.1")
        cls.space.variables = KEYS | tls
        cls.ca = tls["TLS_CA"]
        cls.space.up("--nodes", 1)

    def connect(self, **access):
        return self.enterContext(gorgeous.connect(self.space.address, **access))

    def test_each_key_gives_its_rights(self):
        admin = self.connect(api_key=ADMIN_KEY, tls_ca=self.ca).collection("points")
        admin.import_vectors([[0, 0], [3, 4]])
        context = ssl.create_default_context(cafile=self.ca)
        reader = self.connect(api_key=READ_KEY, tls=context).collection("points")
        self.assertEqual(reader.search([3, 3]).ids, [1, 0])
        self.assertRaisesRegex(gorgeous.PermissionDeniedError, "read-only", reader.drop)
        with self.assertRaisesRegex(gorgeous.UnauthenticatedError, "needs an API key"):
            self.connect(tls_ca=self.ca).status()
        with self.assertRaisesRegex(gorgeous.UnauthenticatedError, "the key is wrong"):
            self.connect(api_key="wrong", tls_ca=self.ca)

    def test_variables_are_the_defaults_and_a_connection_is_kept(self):
        file = self.space.write("read.key", f"# Ours.\n{READ_KEY}\n".encode())
        variables = {"GORGEOUS_API_KEY_FILE": str(file), "GORGEOUS_TLS_CA": str(self.ca)}
        with mock.patch.dict(os.environ, variables):
            client = self.connect()
        web = Web(self.space.address, READ_KEY, self.ca)
        greetings = 'gorgeous_request_seconds_count{method="authenticate"}'
        before = web.metrics()[greetings]
        self.assertEqual([len(client.status().nodes) for _ in range(3)], [1, 1, 1])
        self.assertEqual(web.metrics()[greetings], before)

    def test_it_shows_its_key_again_after_a_restart(self):
        client = self.connect(api_key=READ_KEY, tls_ca=self.ca)
        self.space.text("down", "--data", self.space.data)
        self.space.text("up", "--data", self.space.data, "--detach")
        self.assertTrue(client.status().nodes[0].live)

    def test_what_is_wrong_with_tls_is_named_and_not_retryable(self):
        for access, cause in (
            ({}, "takes only TLS"),
            ({"tls": True}, "certificate is refused: .*(issuer|self-signed)"),
            ({"tls_ca": self.ca, "tls_name": "wrong.test"}, "Hostname mismatch"),
        ):
            with self.assertRaisesRegex(gorgeous.FailedPreconditionError, cause) as raised:
                self.connect(api_key=READ_KEY, **access)
            self.assertFalse(raised.exception.retryable)
        with self.assertRaisesRegex(gorgeous.InvalidArgumentError, "absent.pem"):
            self.connect(tls_ca="absent.pem")


if __name__ == "__main__":
    unittest.main()
