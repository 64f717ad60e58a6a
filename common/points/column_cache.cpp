#include "common/points/column_cache.h"

namespace gorgeous::points {

void ColumnCache::Insert(std::string_view name, std::shared_ptr<const void> value,
                         std::uint64_t value_bytes, Cost cost) {
  constexpr std::uint64_t kBookkeepingBytes = 256;
  const std::uint64_t bytes = kBookkeepingBytes + name.size() + value_bytes;
  const std::uint64_t capacity = limit_bytes_ - (cost == Cost::kCheap ? scanned_.bytes : 0);
  if (bytes > capacity || Contains(name)) return;
  while (used_bytes_ + bytes > limit_bytes_) {
    Remove((cheap_.bytes > 0 ? cheap_ : scanned_).entries.front().name);
  }

  Queue& queue = QueueOf(cost);
  const auto entry =
      queue.entries.insert(queue.entries.end(), {std::string(name), std::move(value), bytes, cost});
  by_name_.emplace(entry->name, entry);
  queue.bytes += bytes;
  used_bytes_ += bytes;
}

std::shared_ptr<const void> ColumnCache::Touch(std::string_view name) {
  const auto found = by_name_.find(name);
  if (found == by_name_.end()) return nullptr;
  std::list<Entry>& entries = QueueOf(found->second->cost).entries;
  entries.splice(entries.end(), entries, found->second);
  return found->second->value;
}

void ColumnCache::Remove(std::string_view name) {
  const auto found = by_name_.find(name);
  const std::list<Entry>::iterator entry = found->second;
  Queue& queue = QueueOf(entry->cost);
  queue.bytes -= entry->bytes;
  used_bytes_ -= entry->bytes;
  by_name_.erase(found);
  queue.entries.erase(entry);
}

}  // namespace gorgeous::points
