#pragma once

#include <atomic>
#include <cstdint>
#include <list>
#include <memory>
#include <string>
#include <string_view>
#include <unordered_map>

namespace gorgeous::points {

// An LRU cache of a segment's columns and filter results, within a limit in bytes. Entries that are
// cheap to make again are evicted first and never displace the others, so that a run of different
// filters on one field cannot evict another field's column. Only used_bytes is thread-safe.
class ColumnCache {
 public:
  // What it takes to make an entry again: a test of a cached column, or a scan of the payloads.
  enum class Cost : std::uint8_t { kCheap, kScan };

  explicit ColumnCache(std::uint64_t limit_bytes) : limit_bytes_(limit_bytes) {}

  // Returns null if there is no such entry. A name must always be used with the same type.
  template <typename T>
  std::shared_ptr<const T> Find(std::string_view name) {
    return std::static_pointer_cast<const T>(Touch(name));
  }
  bool Contains(std::string_view name) const { return by_name_.contains(name); }

  // Does nothing if the name is present, or if the entry cannot be made to fit.
  void Insert(std::string_view name, std::shared_ptr<const void> value, std::uint64_t value_bytes,
              Cost cost);

  std::uint64_t used_bytes() const { return used_bytes_; }

 private:
  struct Entry {
    std::string name;
    std::shared_ptr<const void> value;
    std::uint64_t bytes;
    Cost cost;
  };
  struct Queue {
    std::list<Entry> entries;  // The least recently used is first.
    std::uint64_t bytes = 0;
  };

  std::shared_ptr<const void> Touch(std::string_view name);
  void Remove(std::string_view name);
  Queue& QueueOf(Cost cost) { return cost == Cost::kCheap ? cheap_ : scanned_; }

  const std::uint64_t limit_bytes_;
  Queue cheap_;
  Queue scanned_;
  std::unordered_map<std::string_view, std::list<Entry>::iterator> by_name_;
  std::atomic<std::uint64_t> used_bytes_ = 0;
};

}  // namespace gorgeous::points
