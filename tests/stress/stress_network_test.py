"""Cuts between the stress tool's namespaces drop packets, in the directions asked for."""

import os
import socket
import unittest

from tools.stress.network import Network, NoNamespaces, become_root_of_own_users

PORT = 7000


class NetworkTest(unittest.TestCase):
    def setUp(self):
        before = os.readlink("/proc/thread-self/ns/net")
        try:
            self.network = Network()
        except NoNamespaces as error:
            self.skipTest(str(error))
        self.assertNotEqual(os.readlink("/proc/thread-self/ns/net"), before)
        self.a, self.b, self.c = (self.network.add_host() for _ in range(3))

    def socket_of(self, host, kind):
        with host.entered():
            made = self.enterContext(socket.socket(type=kind))
        made.settimeout(0.3)
        return made

    def arrives(self, sender, receiver):
        inbox = self.socket_of(receiver, socket.SOCK_DGRAM)
        inbox.bind((receiver.ip, 0))
        self.socket_of(sender, socket.SOCK_DGRAM).sendto(b"x", inbox.getsockname())
        try:
            return inbox.recv(1) == b"x"
        except TimeoutError:
            return False

    def test_a_cut_takes_one_way_and_lasts_until_each_that_covers_it_is_healed(self):
        heal_first = self.network.cut([(self.a, self.b)])
        heal_second = self.network.cut([(self.a, self.b), (self.c, self.b)])
        self.assertTrue(self.arrives(self.b, self.a))
        self.assertTrue(self.arrives(self.a, self.c))
        heal_second()
        self.assertTrue(self.arrives(self.c, self.b))
        self.assertFalse(self.arrives(self.a, self.b))
        heal_first()
        self.assertTrue(self.arrives(self.a, self.b))

    def test_a_connection_across_a_cut_is_not_refused(self):
        with self.assertRaises(ConnectionRefusedError):
            self.socket_of(self.a, socket.SOCK_STREAM).connect((self.b.ip, PORT))
        self.network.cut([(self.a, self.b)])
        with self.assertRaises(TimeoutError):
            self.socket_of(self.a, socket.SOCK_STREAM).connect((self.b.ip, PORT))


if __name__ == "__main__":
    become_root_of_own_users()
    unittest.main()
