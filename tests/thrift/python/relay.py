"""A relay between a client and a real coordinator, which spoils chosen replies."""

import socket
import socketserver
import threading
import time
from contextlib import suppress

from gorgeous._wire import api
from thriftpy2.protocol import TBinaryProtocol
from thriftpy2.thrift import TMessageType
from thriftpy2.transport import TMemoryBuffer


def read_frame(stream):
    prefix = stream.read(4)
    return prefix + stream.read(int.from_bytes(prefix, "big"))


def reply_frame(method, **outcome):
    """`outcome` is `success` or `error`."""
    buffer = TMemoryBuffer()
    protocol = TBinaryProtocol(buffer)
    protocol.write_message_begin(method, TMessageType.REPLY, 0)
    protocol.write_struct(getattr(api.Gorgeous, f"{method}_result")(**outcome))
    return len(buffer.getvalue()).to_bytes(4, "big") + buffer.getvalue()


class Handler(socketserver.StreamRequestHandler):
    def setup(self):
        super().setup()
        self.server.accepted.append(self)

    def handle(self):
        with (
            suppress(ConnectionError),
            socket.create_connection(self.server.target) as target,
            target.makefile("rb") as replies,
        ):
            while request := read_frame(self.rfile):
                method = request[12 : 12 + int.from_bytes(request[8:12], "big")].decode()
                self.server.calls.append(method)
                self.server.frames.append(request)
                target.sendall(self.server.edit_request(request))
                reply = read_frame(replies)
                fault = self.server.take_fault(method)
                if fault == "lose":
                    return
                if fault == "delay":
                    self.rfile.read()
                    return
                if fault == "trickle":
                    self.wfile.write((1 << 20).to_bytes(4, "big"))
                    while True:
                        self.wfile.write(b"\0")
                        time.sleep(0.01)
                if callable(fault):
                    fault()
                self.wfile.write(fault if isinstance(fault, bytes) else reply)


class Relay(socketserver.ThreadingTCPServer):
    """`faults` says, by method, what becomes of its first reply, or in a list of its first few.

    A fault is "lose", "delay", "trickle", the bytes to send instead, or a function to call first.
    """

    def __init__(self, test, address, faults):
        super().__init__(("127.0.0.1", 0), Handler)
        host, port = address.split(":")
        self.target, self.faults = (host, int(port)), faults
        self.calls, self.frames, self.accepted = [], [], []
        self.address = f"127.0.0.1:{self.server_address[1]}"
        test.enterContext(self)
        threading.Thread(target=self.serve_forever, args=(0.02,)).start()
        test.addCleanup(self.shutdown)

    def edit_request(self, frame):
        """What the coordinator is sent. A test may replace this."""
        return frame

    def open_connections(self):
        return sum(not handler.rfile.closed for handler in self.accepted)

    def take_fault(self, method):
        if isinstance(several := self.faults.get(method), list):
            return several.pop(0) if several else None
        return self.faults.pop(method, None)

    def requests(self, method):
        """The request of each call of the method, decoded."""
        found = []
        for called, frame in zip(self.calls, self.frames, strict=True):
            if called == method:
                protocol = TBinaryProtocol(TMemoryBuffer(frame[4:]))
                protocol.read_message_begin()
                arguments = getattr(api.Gorgeous, f"{method}_args")()
                protocol.read_struct(arguments)
                found.append(arguments.request)
        return found
