#include "tests/election/relay.h"

#include <arpa/inet.h>
#include <poll.h>
#include <unistd.h>

#include <array>
#include <stdexcept>
#include <tuple>
#include <vector>

namespace gorgeous::test {
namespace {

sockaddr_in Loopback(std::uint16_t port) {
  return {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

// If it fails, so does the first read.
int DialLoopback(std::uint16_t port) {
  const int descriptor = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  const sockaddr_in address = Loopback(port);
  std::ignore = connect(descriptor, reinterpret_cast<const sockaddr*>(&address), sizeof(address));
  return descriptor;
}

// Empty at the end.
std::string ReceiveSome(int descriptor) {
  std::array<char, 64 << 10> piece;
  const ssize_t count = recv(descriptor, piece.data(), piece.size(), 0);
  return {piece.data(), static_cast<std::size_t>(count > 0 ? count : 0)};
}

void SendAll(int descriptor, const std::string& bytes) {
  send(descriptor, bytes.data(), bytes.size(), MSG_NOSIGNAL);
}

}  // namespace

ReservedPort::ReservedPort() : descriptor_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  const int on = 1;
  setsockopt(descriptor_, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
  sockaddr_in address = Loopback(0);
  socklen_t size = sizeof(address);
  if (bind(descriptor_, reinterpret_cast<sockaddr*>(&address), size) != 0) {
    throw std::runtime_error("no port is free");
  }
  getsockname(descriptor_, reinterpret_cast<sockaddr*>(&address), &size);
  number_ = ntohs(address.sin_port);
}

ReservedPort::~ReservedPort() { close(descriptor_); }

Relay::Relay(std::uint16_t etcd_port) : etcd_port_(etcd_port) {
  listen(port_.descriptor(), SOMAXCONN);
  acceptor_ = std::thread([this] {
    std::vector<std::thread> servers;
    for (int client = 0; (client = accept(port_.descriptor(), nullptr, nullptr)) >= 0;) {
      servers.emplace_back([this, client] { Serve(client); });
    }
    for (std::thread& server : servers) server.join();
  });
}

Relay::~Relay() {
  shutdown(port_.descriptor(), SHUT_RDWR);
  acceptor_.join();
}

std::string Relay::DeliverHeld() {
  const std::lock_guard lock(mutex_);
  if (held_.empty()) throw std::runtime_error("no request was held");
  const int etcd = DialLoopback(etcd_port_);
  SendAll(etcd, held_);
  std::string reply = ReceiveSome(etcd);
  close(etcd);
  return reply;
}

// A small request arrives in one piece.
void Relay::Serve(int client) {
  const int etcd = DialLoopback(etcd_port_);
  std::array ends = {pollfd{client, POLLIN}, pollfd{etcd, POLLIN}};
  Fault planned = Fault::kNone;
  while (poll(ends.data(), ends.size(), -1) > 0) {
    const bool is_request = ends[0].revents != 0;
    const std::string bytes = ReceiveSome(is_request ? client : etcd);
    if (bytes.empty() || planned == Fault::kLoseReply) break;
    if (bytes.starts_with("POST /v3/kv/txn")) planned = fault.exchange(Fault::kNone);
    if (planned == Fault::kHoldRequest) {
      const std::lock_guard lock(mutex_);
      held_ += bytes;
    } else {
      SendAll(is_request ? etcd : client, bytes);
    }
  }
  close(etcd);
  close(client);
}

}  // namespace gorgeous::test
