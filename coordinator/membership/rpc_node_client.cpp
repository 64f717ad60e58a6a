#include "coordinator/membership/rpc_node_client.h"

#include "thrift/shard_limits.h"

namespace gorgeous::coordinator {
namespace {

Status NodeIsSilent() {
  return {Code::kUnavailable, "the node is not live: its heartbeats have stopped"};
}

}  // namespace

RpcNodeClient::RpcNodeClient(const Catalog& catalog, const Membership& membership,
                             rpc::EventLoops& loops, rpc::ConnectOptions options)
    : catalog_(catalog),
      membership_(membership),
      frames_(loops, kMaxInternalFrameBytes, std::move(options)) {}

void RpcNodeClient::Send(std::int64_t node_id, const char* method, const rpc::Struct& request,
                         Clock::time_point deadline, WaitPolicy policy, Done done) {
  const ClusterViewPtr view = catalog_.view();
  const std::string& address = view->AddressOf(node_id);
  if (address.empty()) return done(Status(Code::kUnavailable, "it has left the cluster"));
  if (Status fits = membership_.CheckCompatible(node_id); !fits.ok()) return done(std::move(fits));
  const bool watched = policy == WaitPolicy::kWhileNodeIsHeard;
  if (watched && membership_.IsSilent(node_id)) return done(NodeIsSilent());
  Result<std::string> frame = rpc::EncodeCall({.method = method}, request, kMaxInternalFrameBytes);
  if (!frame.ok()) return done(frame.status());
  if (watched) {
    const MutexLock lock(mutex_);
    const std::uint64_t number = ++last_watched_;
    watched_[number] = {node_id, std::move(done)};
    done = [this, number](const Result<std::string_view>& message) {
      if (const Done taken = TakeWatched(number)) taken(message);
    };
  }
  frames_.Exchange(address, *std::move(frame), deadline, std::move(done));
}

RpcNodeClient::Done RpcNodeClient::TakeWatched(std::uint64_t number) {
  const MutexLock lock(mutex_);
  auto taken = watched_.extract(number);
  return taken.empty() ? nullptr : std::move(taken.mapped().second);
}

void RpcNodeClient::FailCallsToSilentNodes() {
  std::vector<std::uint64_t> silent;
  {
    const MutexLock lock(mutex_);
    for (const auto& [number, call] : watched_) {
      if (membership_.IsSilent(call.first)) silent.push_back(number);
    }
  }
  for (const std::uint64_t number : silent) {
    if (const Done taken = TakeWatched(number)) taken(NodeIsSilent());
  }
}

}  // namespace gorgeous::coordinator
