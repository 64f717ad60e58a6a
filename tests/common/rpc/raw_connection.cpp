#include "tests/common/rpc/raw_connection.h"

#include <arpa/inet.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <stdexcept>

namespace gorgeous::test {

RawConnection::RawConnection(std::uint16_t port)
    : descriptor_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  const timeval timeout{.tv_sec = 60};
  setsockopt(descriptor_, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
  const sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
  if (connect(descriptor_, reinterpret_cast<const sockaddr*>(&address), sizeof(address)) != 0) {
    close(descriptor_);
    throw std::runtime_error("cannot connect");
  }
}

RawConnection::~RawConnection() { close(descriptor_); }

void RawConnection::Send(std::string_view bytes) const {
  while (!bytes.empty()) {
    const ssize_t sent = send(descriptor_, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent < 0) throw std::runtime_error("cannot send");
    bytes.remove_prefix(sent);
  }
}

void RawConnection::EndSending() const { shutdown(descriptor_, SHUT_WR); }

std::string RawConnection::Receive(std::size_t count) const {
  std::string bytes(count, '\0');
  const ssize_t got = recv(descriptor_, bytes.data(), count, MSG_WAITALL);
  if (got < 0 && errno == EAGAIN) throw std::runtime_error("the server neither answers nor closes");
  bytes.resize(got < 0 ? 0 : got);
  return bytes;
}

std::string RawConnection::ReceiveMessage() const {
  std::uint32_t length = 0;
  const std::string prefix = Receive(sizeof(length));
  if (prefix.size() < sizeof(length)) return "";
  std::memcpy(&length, prefix.data(), sizeof(length));
  return Receive(ntohl(length));
}

std::string BigEndian(std::uint32_t value) {
  value = htonl(value);
  return {reinterpret_cast<const char*>(&value), sizeof(value)};
}

std::string Framed(std::string_view message) {
  return BigEndian(static_cast<std::uint32_t>(message.size())).append(message);
}

}  // namespace gorgeous::test
