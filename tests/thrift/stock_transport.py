"""A connection for the clients that Thrift's compiler generates."""

import unittest

from thrift.transport.TSocket import TSocket
from thrift.transport.TTransport import TFramedTransport

from tests.tools.harness import DEADLINE_SECONDS


def open_transport(test: unittest.TestCase, address: str) -> TFramedTransport:
    """It is closed when the test ends."""
    host, port = address.split(":")
    socket = TSocket(host, int(port))
    socket.setTimeout(DEADLINE_SECONDS * 1000)
    transport = TFramedTransport(socket)
    transport.open()
    test.addCleanup(transport.close)
    return transport
