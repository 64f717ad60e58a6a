#include "common/rpc/frame_client.h"

#include <boost/asio/io_context.hpp>
#include <boost/asio/steady_timer.hpp>
#include <unordered_map>
#include <unordered_set>

#include "common/rpc/address.h"
#include "common/rpc/frame_buffer.h"
#include "common/rpc/stream.h"

namespace gorgeous::rpc {
namespace {

namespace asio = boost::asio;
using boost::system::error_code;

// An idle connection is closed after this. It is below any server's idle timeout, so that no
// request is sent on a connection that the server is closing.
constexpr std::chrono::seconds kMaxIdleTime{30};
constexpr int kSweepsBeforeCancelling = 5;

class Link;

// One loop's connections to one address.
struct Peer {
  std::unordered_set<std::shared_ptr<Link>> links;
  // The most recently used is taken first, so that surplus connections stay idle and close.
  std::vector<Link*> idle;
};

Status Stopping() { return {Code::kUnavailable, "this server is stopping"}; }

// One connection. A read is always pending on it, so that it leaves the pool as soon as the other
// side closes, not when the next request fails.
class Link : public std::enable_shared_from_this<Link> {
 public:
  Link(asio::io_context& context, Peer& peer, std::uint32_t max_frame_bytes,
       const ConnectOptions& connect_options)
      : peer_(peer),
        max_frame_bytes_(max_frame_bytes),
        connect_options_(connect_options),
        stream_(context),
        timer_(context) {}

  void Begin(std::string frame, Clock::time_point deadline, FrameClient::Done done,
             Interest interest) {
    interest_ = std::move(interest);
    sweeps_cancelled_ = 0;
    request_ = std::move(frame);
    done_ = std::move(done);
    SetDeadline(deadline);
    if (connected_) Send();
  }

  void Connect(const Address& address) {
    stream_.Connect(address, connect_options_.tls.get(),
                    [this, self = shared_from_this()](const Status& outcome) {
                      if (!Survives(outcome)) return;
                      connected_ = true;
                      greeting_ = !connect_options_.greeting.empty();
                      if (greeting_) request_.insert(0, connect_options_.greeting);
                      Send();
                      Read();
                    });
  }

  Status CheckWanted(const std::function<Status(std::int64_t)>& check) {
    if (!done_) return {};
    if (interest_.cancellation.cancelled() && ++sweeps_cancelled_ >= kSweepsBeforeCancelling) {
      return {Code::kDeadlineExceeded, "the call's client no longer waits"};
    }
    return interest_.server_id == 0 ? Status() : check(interest_.server_id);
  }

  // Closes the connection, removes it from the pool, and fails the exchange under way, if any.
  void Close(const Status& why) {
    if (std::exchange(closed_, true)) return;
    const std::shared_ptr<Link> self = shared_from_this();
    stream_.Close();
    timer_.cancel();
    std::erase(peer_.idle, this);
    peer_.links.erase(self);
    if (done_) std::exchange(done_, nullptr)(why);
  }

 private:
  bool Survives(const Status& outcome) {
    if (!outcome.ok()) Close(outcome);
    return !closed_;
  }

  void Send() {
    const std::size_t sent = stream_.TryWrite(request_);
    if (sent == request_.size()) return std::string().swap(request_);
    sending_ = true;
    stream_.Write(std::string_view(request_).substr(sent),
                  [self = shared_from_this()](const Status& outcome) {
                    self->sending_ = false;
                    std::string().swap(self->request_);
                    self->Survives(outcome);
                  });
  }

  void Read() {
    stream_.ReadSome(input_.FreeSpace(),
                     [self = shared_from_this()](const Status& outcome, std::size_t count) {
                       if (!self->Survives(outcome)) return;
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
    if (!done_ || (!greeting_ && input_.bytes().size() > kLengthBytes + length)) {
      return Close({Code::kUnavailable, "the server sent more than one reply"});
    }
    const std::optional<std::string_view> message = input_.Message();
    if (!message) return;
    input_.Consume(kLengthBytes + length);
    if (std::exchange(greeting_, false)) {
      if (Survives(connect_options_.check_greeting(*message))) Deliver();
      return;
    }
    const FrameClient::Done done = std::exchange(done_, nullptr);
    interest_ = {};
    if (sending_) {  // The server refused the request before all of it was sent.
      Close({});
    } else {
      peer_.idle.push_back(this);
      SetDeadline(Clock::now() + kMaxIdleTime);
    }
    done(*message);
  }

  // Moving a timer costs a system call, so the timer is only ever moved earlier. When it fires, it
  // checks whether the deadline has moved later meanwhile.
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
  const ConnectOptions& connect_options_;
  Stream stream_;
  asio::steady_timer timer_;
  Clock::time_point deadline_;
  Clock::time_point timer_due_ = Clock::time_point::max();
  std::string request_;
  FrameBuffer input_;
  FrameClient::Done done_;  // Set while an exchange is under way.
  Interest interest_;
  int sweeps_cancelled_ = 0;
  bool connected_ = false;
  bool greeting_ = false;  // The next reply is the greeting's.
  bool sending_ = false;
  bool closed_ = false;
};

}  // namespace

struct FrameClient::Pool {
  void Exchange(const std::string& address, std::string frame, Clock::time_point deadline,
                Done done, Interest interest) {
    if (closed) return done(Stopping());
    Peer& peer = peers[address];
    if (!peer.idle.empty()) {
      Link* link = peer.idle.back();
      peer.idle.pop_back();
      return link->Begin(std::move(frame), deadline, std::move(done), std::move(interest));
    }
    if (peer.links.size() >= kMaxConnections) {
      return done(
          Error(Code::kOverloaded, "{} calls to it are already under way", kMaxConnections));
    }
    const Result<Address> parsed = ParseAddress(address);
    if (!parsed.ok()) return done(parsed.status());
    const auto link = std::make_shared<Link>(context, peer, max_frame_bytes, connect_options);
    peer.links.insert(link);
    link->Begin(std::move(frame), deadline, std::move(done), std::move(interest));
    link->Connect(*parsed);
  }

  void AbandonUnwanted(const std::function<Status(std::int64_t)>& check) {
    // They are closed afterwards, since a callback may begin another exchange.
    std::vector<std::pair<std::shared_ptr<Link>, Status>> unwanted;
    for (const auto& [address, peer] : peers) {
      for (const std::shared_ptr<Link>& link : peer.links) {
        Status wanted = link->CheckWanted(check);
        if (!wanted.ok()) unwanted.emplace_back(link, std::move(wanted));
      }
    }
    for (const auto& [link, why] : unwanted) link->Close(why);
  }

  void Close() {
    closed = true;
    for (auto& [address, peer] : peers) {
      while (!peer.links.empty()) (*peer.links.begin())->Close(Stopping());
    }
  }

  asio::io_context& context;
  const std::uint32_t max_frame_bytes;
  const ConnectOptions& connect_options;
  std::unordered_map<std::string, Peer> peers;
  bool closed = false;
};

FrameClient::FrameClient(EventLoops& loops, std::uint32_t max_frame_bytes,
                         ConnectOptions connect_options)
    : loops_(loops), connect_options_(std::move(connect_options)) {
  for (std::size_t loop = 0; loop < loops.size(); ++loop) {
    pools_.push_back(
        std::make_unique<Pool>(Pool{loops.context(loop), max_frame_bytes, connect_options_}));
  }
}

FrameClient::~FrameClient() = default;

void FrameClient::Exchange(const std::string& address, std::string frame,
                           Clock::time_point deadline, Done done, Interest interest) {
  if (const std::optional<std::size_t> loop = loops_.Current()) {
    return pools_[*loop]->Exchange(address, std::move(frame), deadline, std::move(done),
                                   std::move(interest));
  }
  loops_.Post(0, [this, address, frame = std::move(frame), deadline, done = std::move(done),
                  interest = std::move(interest)]() mutable {
    pools_[0]->Exchange(address, std::move(frame), deadline, std::move(done), std::move(interest));
  });
}

void FrameClient::AbandonUnwanted(const std::function<Status(std::int64_t)>& check) {
  for (std::size_t loop = 0; loop < pools_.size(); ++loop) {
    loops_.Post(loop, [this, loop, check] { pools_[loop]->AbandonUnwanted(check); });
  }
}

void FrameClient::Close() {
  for (std::size_t loop = 0; loop < pools_.size(); ++loop) {
    loops_.RunAndWait(loop, [this, loop] { pools_[loop]->Close(); });
  }
}

}  // namespace gorgeous::rpc
