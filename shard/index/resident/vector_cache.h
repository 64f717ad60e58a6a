#pragma once

#include <atomic>
#include <bit>
#include <cstdint>
#include <functional>
#include <shared_mutex>
#include <span>
#include <vector>

#include "common/base/mutex.h"
#include "shard/index/format/bits.h"
#include "shard/index/format/section.h"
#include "shard/index/resident/large_array.h"

namespace gorgeous {

// The exact vectors that stay in memory, with their ids, so that re-ranking them needs no read. The
// build chooses them. The cache can give up the last of them to save memory, and later read them
// again. Thread-safe once it has been read.
class VectorCache {
 public:
  struct Entry {
    std::int64_t id = 0;
    const std::byte* vector = nullptr;  // Null if the vertex is not here.
  };

  // What the cache costs before it holds any vector, and what each adds.
  static std::uint64_t DirectoryBytes(std::uint64_t rows);
  static std::size_t EntryBytes(std::size_t vector_bytes) {
    return sizeof(std::int64_t) + vector_bytes;
  }

  // Fills in a vertex's vector and returns its id.
  using Source = std::function<Result<std::int64_t>(std::uint32_t, std::span<std::byte>)>;

  static Status Write(const std::vector<bool>& chosen, std::size_t vector_bytes,
                      const Source& source, SectionWriter& out);
  Status Read(SectionReader& in, std::uint64_t rows, std::size_t vector_bytes);

  // Keeps the entries that Find returns valid. Hold it only briefly, since Resize waits for it.
  std::shared_lock<std::shared_mutex> Lock() const {
    if (groups_.empty()) return {};
    if (draining_) const MutexLock after_the_resize(turnstile_);
    return std::shared_lock(lookup_mutex_);
  }

  // The caller holds a Lock.
  Entry Find(std::uint32_t vertex) const {
    if (groups_.empty()) return {};
    const Group& group = groups_[vertex / kGroupVertices];
    const std::uint32_t bit = 1U << vertex % kGroupVertices;
    if ((group.members & bit) == 0) return {};
    const std::size_t slot = group.first_slot + std::popcount(group.members & (bit - 1));
    if ((slot + 1) * entry_bytes_ > held_bytes()) return {};
    const std::byte* entry = &entries_[slot * entry_bytes_];
    return {LoadUnaligned<std::int64_t>(entry), entry + sizeof(std::int64_t)};
  }

  std::uint64_t vertices() const { return held_bytes() / entry_bytes_; }
  std::uint64_t bytes() const { return groups_.size() * sizeof(Group) + held_bytes(); }
  // The bytes of the entries that are in memory now, and of all that the build chose.
  std::uint64_t held_bytes() const { return held_bytes_.load(std::memory_order_acquire); }
  std::uint64_t whole_bytes() const { return entries_.size(); }

  // Reads bytes of the segment's file, from any offset.
  using FileReader = std::function<Status(std::uint64_t offset_bytes, std::span<std::byte> out)>;

  // What held_bytes() is after a Resize to `most_bytes`.
  std::uint64_t BytesWithin(std::uint64_t most_bytes) const {
    return most_bytes >= whole_bytes() ? whole_bytes() : most_bytes / piece_bytes_ * piece_bytes_;
  }
  // Frees entries, or reads and verifies those that it has freed. Searches go on meanwhile.
  Status Resize(std::uint64_t most_bytes, const FileReader& read) const;

 private:
  std::span<std::byte> PieceAt(std::uint64_t offset_bytes) const;
  void AwaitEarlierLookups() const;

  static constexpr unsigned kGroupVertices = 32;

  // The directory entry of consecutive vertices. `members` has a bit for each one that is cached.
  struct Group {
    std::uint32_t first_slot;
    std::uint32_t members;
  };

  LargeArray<Group> groups_;
  std::size_t entry_bytes_ = 1;
  std::uint64_t entries_offset_bytes_ = 0;  // In the file.
  std::uint64_t piece_bytes_ = 1;           // Entries are freed and read again in such pieces.

  // Resizing changes no search's hits, so it counts as const. It touches only the entries past
  // `held_bytes_`. After lowering that number, it waits for the lookups that saw the old one.
  mutable LargeArray<std::byte> entries_;
  mutable std::atomic<std::uint64_t> held_bytes_ = 0;
  mutable std::shared_mutex lookup_mutex_;
  // A shared_mutex prefers readers, so new lookups wait here while a resize needs it.
  mutable std::atomic<bool> draining_ = false;
  mutable Mutex turnstile_;
  mutable Mutex resize_mutex_;
  // The hash of each piece that is freed, from the last piece backwards.
  mutable std::vector<std::uint64_t> freed_hashes_ GUARDED_BY(resize_mutex_);
};

}  // namespace gorgeous
