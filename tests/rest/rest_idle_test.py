"""An idle connection outlives a load balancer's 60 s, and is closed at 75 s."""

import time
import unittest

from tests.rest.support import RestTest


class IdleTest(RestTest):
    def test_it_is_closed_after_75_seconds(self):
        start = time.monotonic()
        unused, used_once, used_again = connections = [self.web.connect() for _ in range(3)]
        for connection in connections:
            connection.connect()
            self.addCleanup(connection.close)

        def ask(connection):
            connection.request("GET", "/v1/aliases")
            self.assertEqual(connection.getresponse().read(), b'{"aliases": []}\n')

        ask(used_once)
        ask(used_again)
        time.sleep(62)
        ask(used_again)
        for connection in (unused, used_once):
            self.assertEqual(connection.sock.recv(1), b"")
            self.assertTrue(75 <= time.monotonic() - start < 90)
        ask(used_again)


if __name__ == "__main__":
    unittest.main()
