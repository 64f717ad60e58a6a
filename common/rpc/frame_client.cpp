#include "common/rpc/frame_client.h"

#include <sys/socket.h>

#include <boost/asio/connect.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/write.hpp>
#include <unordered_map>
#include <unordered_set>

#include "common/rpc/address.h"
#include "common/rpc/frame_buffer.h"

namespace gorgeous::rpc {
namespace {

namespace asio = boost::asio;
using asio::ip::tcp;
using boost::system::error_code;

constexpr std::chrono::seconds kMaxIdleTime{60};

class Link;

// One loop's connections to one address.
struct Peer {
  std::unordered_set<std::shared_ptr<Link>> links;
  std::vector<Link*> idle;  // The last one used goes first, so that a surplus grows old and closes.
};

Status Stopping() { return {Code::kUnavailable, "this server is stopping"}; }

// One connection. A read is always pending on it, so that it leaves the pool as soon as the other
// side closes, not when the next request fails.
class Link : public std::enable_shared_from_this<Link> {
 public:
  Link(asio::io_context& context, Peer& peer, std::uint32_t max_frame_bytes)
      : peer_(peer), max_frame_bytes_(max_frame_bytes), socket_(context), timer_(context) {}

  void Begin(std::string frame, Clock::time_point deadline, FrameClient::Done done) {
    request_ = std::move(frame);
    done_ = std::move(done);
    SetDeadline(deadline);
    if (socket_.is_open()) Send();
  }

  void Connect(const Address& address) {
    error_code not_numeric;
    const asio::ip::address ip = asio::ip::make_address(address.host, not_numeric);
    if (!not_numeric) return ConnectTo({{ip, address.port}});
    auto resolver = std::make_shared<tcp::resolver>(socket_.get_executor());
    resolver->async_resolve(address.host, std::to_string(address.port),
                            tcp::resolver::numeric_service,
                            [resolver, self = shared_from_this()](
                                error_code error, const tcp::resolver::results_type& found) {
                              if (self->Survives(error, "cannot resolve"))
                                self->ConnectTo({found.begin(), found.end()});
                            });
  }

  // Leaves the pool, and fails the exchange under way.
  void Close(const Status& why) {
    if (std::exchange(closed_, true)) return;
    const std::shared_ptr<Link> self = shared_from_this();
    error_code ignored;
    socket_.close(ignored);
    timer_.cancel();
    std::erase(peer_.idle, this);
    peer_.links.erase(self);
    if (done_) std::exchange(done_, nullptr)(why);
  }

 private:
  bool Survives(error_code error, std::string_view what) {
    if (error && !closed_) Close(Error(Code::kUnavailable, "{}: {}", what, error.message()));
    return !closed_;
  }

  void ConnectTo(const std::vector<tcp::endpoint>& endpoints) {
    asio::async_connect(socket_, endpoints,
                        [self = shared_from_this()](error_code error, const tcp::endpoint&) {
                          if (!self->Survives(error, "cannot connect")) return;
                          self->socket_.set_option(tcp::no_delay(true), error);
                          self->Send();
                          self->Read();
                        });
  }

  void Send() {
    const ssize_t sent = send(socket_.native_handle(), request_.data(), request_.size(),
                              MSG_DONTWAIT | MSG_NOSIGNAL);
    if (sent == static_cast<ssize_t>(request_.size())) return std::string().swap(request_);
    sending_ = true;
    asio::async_write(socket_, asio::buffer(request_) + std::max<ssize_t>(sent, 0),
                      [self = shared_from_this()](error_code error, std::size_t) {
                        self->sending_ = false;
                        std::string().swap(self->request_);
                        self->Survives(error, "the connection broke");
                      });
  }

  void Read() {
    const std::span<char> room = input_.Room();
    socket_.async_read_some(asio::buffer(room.data(), room.size()),
                            [self = shared_from_this()](error_code error, std::size_t count) {
                              if (!self->Survives(error, "the connection broke")) return;
                              self->input_.Fill(count);
                              self->Deliver();
                              if (!self->closed_) self->Read();
                            });
  }

  void Deliver() {
    const std::uint32_t length = input_.ClaimedLength().value_or(0);
    if (length > max_frame_bytes_) {
      return Close(Error(Code::kLimitExceeded, "the reply's frame is {} bytes, but the limit is {}",
                         length, max_frame_bytes_));
    }
    if (!done_ || input_.bytes().size() > kLengthBytes + length) {
      return Close({Code::kUnavailable, "the server sent more than one reply"});
    }
    const std::optional<std::string_view> message = input_.Message();
    if (!message) return;
    input_.Consume(kLengthBytes + length);
    const FrameClient::Done done = std::exchange(done_, nullptr);
    if (sending_) {  // Refused before it was all sent.
      Close({});
    } else {
      peer_.idle.push_back(this);
      SetDeadline(Clock::now() + kMaxIdleTime);
    }
    done(*message);
  }

  // Moving a timer costs a system call, so it is only ever moved earlier, and looks at the
  // deadline again when it fires.
  void SetDeadline(Clock::time_point deadline) {
    deadline_ = deadline;
    if (deadline >= timer_due_) return;
    timer_due_ = deadline;
    timer_.expires_at(deadline);
    timer_.async_wait([self = shared_from_this()](error_code cancelled) {
      if (cancelled || self->closed_) return;
      self->timer_due_ = Clock::time_point::max();
      if (Clock::now() < self->deadline_) return self->SetDeadline(self->deadline_);
      self->Close({Code::kDeadlineExceeded, "no reply before the deadline"});
    });
  }

  Peer& peer_;
  const std::uint32_t max_frame_bytes_;
  tcp::socket socket_;
  asio::steady_timer timer_;
  Clock::time_point deadline_;
  Clock::time_point timer_due_ = Clock::time_point::max();
  std::string request_;
  FrameBuffer input_;
  FrameClient::Done done_;  // Set while an exchange is under way.
  bool sending_ = false;
  bool closed_ = false;
};

}  // namespace

struct FrameClient::Pool {
  void Exchange(const std::string& address, std::string frame, Clock::time_point deadline,
                Done done) {
    if (closed) return done(Stopping());
    Peer& peer = peers[address];
    if (!peer.idle.empty()) {
      Link* link = peer.idle.back();
      peer.idle.pop_back();
      return link->Begin(std::move(frame), deadline, std::move(done));
    }
    if (peer.links.size() >= kMaxConnections) {
      return done(
          Error(Code::kOverloaded, "{} calls to it are already under way", kMaxConnections));
    }
    const Result<Address> parsed = ParseAddress(address);
    if (!parsed.ok()) return done(parsed.status());
    const auto link = std::make_shared<Link>(context, peer, max_frame_bytes);
    peer.links.insert(link);
    link->Begin(std::move(frame), deadline, std::move(done));
    link->Connect(*parsed);
  }

  void Close() {
    closed = true;
    for (auto& [address, peer] : peers) {
      while (!peer.links.empty()) (*peer.links.begin())->Close(Stopping());
    }
  }

  asio::io_context& context;
  const std::uint32_t max_frame_bytes;
  std::unordered_map<std::string, Peer> peers;
  bool closed = false;
};

FrameClient::FrameClient(EventLoops& loops, std::uint32_t max_frame_bytes) : loops_(loops) {
  for (std::size_t loop = 0; loop < loops.size(); ++loop) {
    pools_.push_back(std::make_unique<Pool>(Pool{loops.context(loop), max_frame_bytes}));
  }
}

FrameClient::~FrameClient() = default;

void FrameClient::Exchange(const std::string& address, std::string frame,
                           Clock::time_point deadline, Done done) {
  if (const std::optional<std::size_t> loop = loops_.Current()) {
    return pools_[*loop]->Exchange(address, std::move(frame), deadline, std::move(done));
  }
  loops_.Post(
      0, [this, address, frame = std::move(frame), deadline, done = std::move(done)]() mutable {
        pools_[0]->Exchange(address, std::move(frame), deadline, std::move(done));
      });
}

void FrameClient::Close() {
  for (std::size_t loop = 0; loop < pools_.size(); ++loop) {
    loops_.RunAndWait(loop, [this, loop] { pools_[loop]->Close(); });
  }
}

}  // namespace gorgeous::rpc
