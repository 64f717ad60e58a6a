#include "shard/segment/filter_cache.h"

namespace gorgeous::segment {

std::optional<RowSet> FilterCache::Find(std::string_view identity) {
  const auto found = by_identity_.find(identity);
  if (found == by_identity_.end()) return {};
  entries_.splice(entries_.end(), entries_, found->second);
  return found->second->rows;
}

void FilterCache::Insert(std::string_view identity, const RowSet& rows) {
  constexpr std::uint64_t kBookkeepingBytes = 256;
  const std::uint64_t bytes =
      kBookkeepingBytes + identity.size() + rows.chunks().size() * sizeof(RowSet::Chunk);
  if (bytes > limit_bytes_ || by_identity_.contains(identity)) return;
  for (used_bytes_ += bytes; used_bytes_ > limit_bytes_; entries_.pop_front()) {
    used_bytes_ -= entries_.front().bytes;
    by_identity_.erase(entries_.front().identity);
  }
  entries_.push_back({std::string(identity), rows, bytes});
  by_identity_.emplace(entries_.back().identity, std::prev(entries_.end()));
}

}  // namespace gorgeous::segment
