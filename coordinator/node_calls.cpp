#include "coordinator/node_calls.h"

namespace gorgeous::coordinator {

internal::ShardVersion VersionOf(const Collection& collection, std::uint32_t shard) {
  internal::ShardVersion version;
  version.shard = static_cast<std::int32_t>(shard);
  version.generation = collection.shards[shard].generation;
  return version;
}

std::uint64_t NodeCalls::Watch(std::int64_t node_id, Failure fail) {
  const std::lock_guard lock(mutex_);
  watched_[++calls_watched_] = {node_id, std::move(fail)};
  return calls_watched_;
}

NodeCalls::Failure NodeCalls::Unwatch(std::uint64_t number) {
  const std::lock_guard lock(mutex_);
  auto taken = watched_.extract(number);
  return taken.empty() ? nullptr : std::move(taken.mapped().second);
}

void NodeCalls::GiveUpOnSilent() {
  std::vector<std::uint64_t> lost;
  {
    const std::lock_guard lock(mutex_);
    for (const auto& [number, call] : watched_) {
      if (nodes_.IsSilent(call.first)) lost.push_back(number);
    }
  }
  for (const std::uint64_t number : lost) {
    if (const Failure fail = Unwatch(number)) fail(Silent());
  }
}

Status NodeCalls::Blame(std::int64_t node_id, std::span<const std::uint32_t> shards,
                        const Status& error) const {
  const std::string node = NodeName(node_id, catalog_.AddressOf(node_id));
  if (shards.empty() || error.message().starts_with("shard ")) return error.In(node);
  const std::string others =
      shards.size() > 1 ? fmt::format(" and {} more", shards.size() - 1) : "";
  return error.In(fmt::format("shard {}{}, on {}", shards[0], others, node));
}

}  // namespace gorgeous::coordinator
