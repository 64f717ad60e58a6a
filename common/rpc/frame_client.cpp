#include "common/rpc/frame_client.h"

#include <unordered_map>

#include "common/rpc/address.h"
#include "common/rpc/link.h"

namespace gorgeous::rpc {
namespace {

Status Stopping() { return {Code::kUnavailable, "this server is stopping"}; }

}  // namespace

struct FrameClient::Pool {
  void Exchange(const std::string& address, std::string frame, Clock::time_point deadline,
                Done done, Interest interest) {
    if (closed) return done(Stopping());
    Peer& peer = peers[address];
    if (peer.exchanges >= kMaxExchanges) {
      return done(Error(Code::kOverloaded, "{} calls to it are already under way", kMaxExchanges));
    }
    const bool is_brief = interest.is_brief;
    Link* link = is_brief ? peer.multiplexed : nullptr;
    if (!is_brief && !peer.idle.empty()) {
      link = peer.idle.back();
      peer.idle.pop_back();
    }
    if (link == nullptr) {
      const Result<Address> parsed = ParseAddress(address);
      if (!parsed.ok()) return done(parsed.status());
      const auto made =
          std::make_shared<Link>(context, peer, max_frame_bytes, connect_options, is_brief);
      made->Connect(*parsed);
      peer.links.insert(made);
      link = made.get();
      if (is_brief) peer.multiplexed = link;
    }
    link->Begin(std::move(frame), deadline, std::move(done), std::move(interest));
  }

  void AbandonUnwanted(const Link::ServerCheck& check) {
    // They are listed first, since a callback may begin another exchange.
    std::vector<std::shared_ptr<Link>> links;
    for (const auto& [address, peer] : peers) {
      if (peer.exchanges > 0) links.insert(links.end(), peer.links.begin(), peer.links.end());
    }
    for (const std::shared_ptr<Link>& link : links) link->AbandonUnwanted(check);
  }

  void Close() {
    closed = true;
    for (auto& [address, peer] : peers) {
      while (!peer.links.empty()) (*peer.links.begin())->Close(Stopping());
    }
  }

  boost::asio::io_context& context;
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
