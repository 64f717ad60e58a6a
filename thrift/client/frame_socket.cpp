#include "thrift/client/frame_socket.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <future>
#include <memory>
#include <system_error>
#include <thread>

#include "common/base/clock.h"
#include "common/base/open_files.h"
#include "thrift/api_limits.h"

namespace gorgeous::client {
namespace {

constexpr std::size_t kLengthBytes = sizeof(std::uint32_t);
constexpr std::size_t kFirstBufferBytes = 64 << 10;
// A blocked socket call times out this often, so that we can check the deadline without a poll
// before each call.
constexpr int kTickMs = 50;
constexpr std::size_t kTlsPieceBytes = 32 << 10;

Status Unreachable(int error_number) {
  return {Code::kUnavailable, NameOpenFileLimit(std::generic_category().message(error_number))};
}

// Asked before every socket call, since a peer that trickles bytes makes none of them time out.
Status CheckTime(const Deadline& deadline) {
  if (Clock::now() < deadline.at) return {};
  return {Code::kDeadlineExceeded, "no reply in time"};
}

// Examines `errno` after a failed socket call. Success means that the call should be repeated.
Status CheckRetry(const Deadline& deadline) {
  if (errno != EAGAIN && errno != EINTR) return Unreachable(errno);
  return deadline.interruption ? deadline.interruption() : Status();
}

using Endpoints = std::shared_ptr<const addrinfo>;

Result<Endpoints> LookUp(const rpc::Address& server, int flags) {
  const addrinfo hints{.ai_flags = AI_NUMERICSERV | flags, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  const std::string port = std::to_string(server.port);
  if (const int error = getaddrinfo(server.host.c_str(), port.c_str(), &hints, &found)) {
    const Status lack = CheckCanOpenFile();
    return Status(Code::kUnavailable, lack.ok() ? gai_strerror(error) : lack.message());
  }
  return Endpoints(found, freeaddrinfo);
}

// Resolves the host's name. That can take many seconds and cannot be interrupted, so it runs on a
// thread of its own, which is abandoned at the deadline.
Result<Endpoints> LookUp(const rpc::Address& server, const Deadline& deadline) {
  if (Result<Endpoints> numeric = LookUp(server, AI_NUMERICHOST); numeric.ok()) return numeric;
  std::packaged_task<Result<Endpoints>()> task([server] { return LookUp(server, /*flags=*/0); });
  std::future<Result<Endpoints>> found = task.get_future();
  std::thread(std::move(task)).detach();
  while (found.wait_for(std::chrono::milliseconds(kTickMs)) != std::future_status::ready) {
    if (deadline.interruption) RETURN_IF_ERROR(deadline.interruption());
    if (Clock::now() >= deadline.at) return Unreachable(ETIMEDOUT);
  }
  return found.get();
}

Status ConnectTo(int descriptor, const addrinfo& address, const Deadline& deadline) {
  if (connect(descriptor, address.ai_addr, address.ai_addrlen) != 0 && errno != EINPROGRESS) {
    return Unreachable(errno);
  }
  pollfd writable{.fd = descriptor, .events = POLLOUT};
  while (poll(&writable, 1, kTickMs) <= 0) {
    if (deadline.interruption) RETURN_IF_ERROR(deadline.interruption());
    if (Clock::now() >= deadline.at) return Unreachable(ETIMEDOUT);
  }
  int error_number = 0;
  socklen_t size = sizeof(error_number);
  getsockopt(descriptor, SOL_SOCKET, SO_ERROR, &error_number, &size);
  if (error_number != 0) return Unreachable(error_number);

  const int on = 1;
  const timeval tick{.tv_sec = 0, .tv_usec = kTickMs * 1000};
  if (fcntl(descriptor, F_SETFL, 0) != 0 ||
      setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on)) != 0 ||
      setsockopt(descriptor, SOL_SOCKET, SO_RCVTIMEO, &tick, sizeof(tick)) != 0 ||
      setsockopt(descriptor, SOL_SOCKET, SO_SNDTIMEO, &tick, sizeof(tick)) != 0) {
    return Unreachable(errno);
  }
  return {};
}

}  // namespace

Result<FrameSocket> FrameSocket::Connect(const rpc::Address& server, const TlsContext* tls,
                                         const Deadline& deadline) {
  ASSIGN_OR_RETURN(const Endpoints found, LookUp(server, deadline));
  Status failure;
  for (const addrinfo* address = found.get(); address != nullptr; address = address->ai_next) {
    FrameSocket opened(socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    failure = opened.descriptor_ < 0 ? Unreachable(errno)
                                     : ConnectTo(opened.descriptor_, *address, deadline);
    if (!failure.ok()) continue;
    if (tls != nullptr) {
      ASSIGN_OR_RETURN(TlsSession session, tls->NewClientSession(server.host));
      RETURN_IF_ERROR(opened.ShakeHands(std::move(session), deadline));
    }
    return opened;
  }
  return failure;
}

FrameSocket::FrameSocket(FrameSocket&& other) noexcept
    : descriptor_(std::exchange(other.descriptor_, -1)),
      tls_(std::move(other.tls_)),
      buffer_(std::move(other.buffer_)) {}

FrameSocket& FrameSocket::operator=(FrameSocket&& other) noexcept {
  std::swap(descriptor_, other.descriptor_);
  std::swap(tls_, other.tls_);
  std::swap(buffer_, other.buffer_);
  return *this;
}

FrameSocket::~FrameSocket() {
  if (descriptor_ >= 0) close(descriptor_);
}

Status FrameSocket::Send(std::span<const std::uint8_t> message, const Deadline& deadline) const {
  const std::uint32_t length = htonl(message.size());
  const std::span head(reinterpret_cast<const std::uint8_t*>(&length), kLengthBytes);
  if (!tls_) return SendPlain(head, message, deadline);
  // The encrypted length stays in the memory buffer, and is sent with the first piece of the
  // message.
  if (SSL_write(tls_.get(), head.data(), head.size()) <= 0) return Unreachable(EPROTO);
  while (!message.empty()) {
    const int size = std::min(message.size(), kTlsPieceBytes);
    ASSIGN_OR_RETURN(const std::size_t sent,
                     RunTls([&] { return SSL_write(tls_.get(), message.data(), size); }, deadline));
    message = message.subspan(sent);
  }
  return {};
}

Status FrameSocket::ShakeHands(TlsSession session, const Deadline& deadline) {
  tls_ = std::move(session);
  SSL_set_bio(tls_.get(), BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
  return RunTls([this] { return SSL_connect(tls_.get()); }, deadline).status();
}

Result<std::size_t> FrameSocket::RunTls(const std::function<int()>& step,
                                        const Deadline& deadline) const {
  while (true) {
    ERR_clear_error();
    const int count = step();
    const int outcome = SSL_get_error(tls_.get(), count);
    BIO* output = SSL_get_wbio(tls_.get());
    const std::uint8_t* bytes = nullptr;
    const std::size_t size = BIO_get_mem_data(output, &bytes);
    const Status sent = SendPlain({}, {bytes, size}, deadline);
    BIO_reset(output);
    if (count <= 0 && outcome != SSL_ERROR_WANT_READ) {
      return SSL_is_init_finished(tls_.get()) != 0 ? Unreachable(EPROTO)
                                                   : ExplainHandshake(tls_.get(), ERR_get_error());
    }
    RETURN_IF_ERROR(sent);
    if (count > 0) return static_cast<std::size_t>(count);
    std::array<std::uint8_t, kTlsPieceBytes> piece;
    ASSIGN_OR_RETURN(const std::size_t received, ReceivePlain(piece, deadline));
    BIO_write(SSL_get_rbio(tls_.get()), piece.data(), received);
  }
}

Status FrameSocket::SendPlain(std::span<const std::uint8_t> head,
                              std::span<const std::uint8_t> rest, const Deadline& deadline) const {
  std::array parts = {iovec{const_cast<std::uint8_t*>(head.data()), head.size()},
                      iovec{const_cast<std::uint8_t*>(rest.data()), rest.size()}};
  const msghdr header{.msg_iov = parts.data(), .msg_iovlen = parts.size()};
  while (parts.back().iov_len > 0) {
    RETURN_IF_ERROR(CheckTime(deadline));
    const ssize_t sent = sendmsg(descriptor_, &header, MSG_NOSIGNAL);
    if (sent < 0) RETURN_IF_ERROR(CheckRetry(deadline));
    std::size_t to_skip = std::max<ssize_t>(sent, 0);
    for (iovec& part : parts) {
      const std::size_t skipped = std::min(to_skip, part.iov_len);
      part = {static_cast<std::uint8_t*>(part.iov_base) + skipped, part.iov_len - skipped};
      to_skip -= skipped;
    }
  }
  return {};
}

Result<std::span<std::uint8_t>> FrameSocket::Receive(const Deadline& deadline) {
  std::size_t filled_bytes = 0;
  RETURN_IF_ERROR(ReceiveAtLeast(kLengthBytes, filled_bytes, deadline));
  std::uint32_t length = 0;
  std::memcpy(&length, buffer_.data(), kLengthBytes);
  length = ntohl(length);
  if (length > kMaxFrameBytes) {
    return Status(Code::kUnavailable, "the reply is not a Thrift frame: is this the right port?");
  }
  RETURN_IF_ERROR(ReceiveAtLeast(kLengthBytes + length, filled_bytes, deadline));
  return std::span(buffer_).subspan(kLengthBytes, length);
}

Status FrameSocket::ReceiveAtLeast(std::size_t wanted_bytes, std::size_t& filled_bytes,
                                   const Deadline& deadline) {
  buffer_.resize(std::max({buffer_.size(), wanted_bytes, kFirstBufferBytes}));
  while (filled_bytes < wanted_bytes) {
    const std::span out = std::span(buffer_).subspan(filled_bytes);
    const auto decrypt = [&] { return SSL_read(tls_.get(), out.data(), out.size()); };
    ASSIGN_OR_RETURN(const std::size_t got,
                     tls_ ? RunTls(decrypt, deadline) : ReceivePlain(out, deadline));
    filled_bytes += got;
  }
  return {};
}

Result<std::size_t> FrameSocket::ReceivePlain(std::span<std::uint8_t> out,
                                              const Deadline& deadline) const {
  while (true) {
    RETURN_IF_ERROR(CheckTime(deadline));
    const ssize_t got = recv(descriptor_, out.data(), out.size(), 0);
    if (got > 0) return static_cast<std::size_t>(got);
    if (got == 0) return Status(Code::kUnavailable, "the connection was closed");
    RETURN_IF_ERROR(CheckRetry(deadline));
  }
}

bool FrameSocket::PeerClosed() const {
  pollfd readable{.fd = descriptor_, .events = POLLIN};
  return poll(&readable, 1, 0) > 0;
}

}  // namespace gorgeous::client
