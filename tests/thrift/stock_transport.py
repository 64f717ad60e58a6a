"""A connection for the clients that Thrift's compiler generates."""

import os
import subprocess
import unittest
from pathlib import Path

from thrift.transport.TSocket import TSocket
from thrift.transport.TTransport import TFramedTransport

from tests.tools.harness import DEADLINE_SECONDS

IDL = Path(__file__).parents[2] / "thrift" / "gorgeous.thrift"


def generate(language: str, folder: Path, idl: Path = IDL) -> str:
    """Returns the compiler's warnings."""
    folder.mkdir()
    command = [os.environ["THRIFT_COMPILER"], "--gen", language, "-out", folder, idl]
    return subprocess.check_output(command, stderr=subprocess.STDOUT, text=True)


def open_transport(test: unittest.TestCase, address: str) -> TFramedTransport:
    """It is closed when the test ends."""
    host, port = address.split(":")
    socket = TSocket(host, int(port))
    socket.setTimeout(DEADLINE_SECONDS * 1000)
    transport = TFramedTransport(socket)
    transport.open()
    test.addCleanup(transport.close)
    return transport
