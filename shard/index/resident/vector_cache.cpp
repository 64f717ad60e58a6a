#include "shard/index/resident/vector_cache.h"

#include <sys/mman.h>
#include <unistd.h>
#include <xxhash.h>

#include <algorithm>

namespace gorgeous {
namespace {

std::uint64_t PageBytes() { return static_cast<std::uint64_t>(sysconf(_SC_PAGESIZE)); }

// Returns the whole pages of `memory`, which starts at a page, to the kernel.
void ReleasePages(std::span<std::byte> memory) {
  const std::size_t bytes = memory.size() / PageBytes() * PageBytes();
  madvise(memory.data(), bytes, MADV_NOHUGEPAGE);  // Or the kernel may fill the gap again.
  madvise(memory.data(), bytes, MADV_DONTNEED);
}

}  // namespace

std::uint64_t VectorCache::DirectoryBytes(std::uint64_t rows) {
  return (rows + kGroupVertices - 1) / kGroupVertices * sizeof(Group);
}

Status VectorCache::Write(const std::vector<bool>& chosen, std::size_t vector_bytes,
                          const Source& source, SectionWriter& out) {
  const std::uint64_t count = std::count(chosen.begin(), chosen.end(), true);
  const std::size_t rows = count == 0 ? 0 : chosen.size();
  out.Put<std::uint64_t>(DirectoryBytes(rows) / sizeof(Group));
  Group group{};
  for (std::size_t vertex = 0; vertex < rows; ++vertex) {
    if (chosen[vertex]) group.members |= 1U << vertex % kGroupVertices;
    if ((vertex + 1) % kGroupVertices == 0 || vertex + 1 == rows) {
      out.Put(group);
      group = {group.first_slot + std::popcount(group.members), 0};
    }
  }
  out.Put<std::uint64_t>(count * EntryBytes(vector_bytes));
  std::vector<std::byte> vector(vector_bytes);
  for (std::uint32_t vertex = 0; vertex < rows; ++vertex) {
    if (!chosen[vertex]) continue;
    ASSIGN_OR_RETURN(const std::int64_t id, source(vertex, vector));
    out.Put(id);
    out.PutBytes(vector);
  }
  return {};
}

Status VectorCache::Read(SectionReader& in, std::uint64_t rows, std::size_t vector_bytes) {
  entry_bytes_ = EntryBytes(vector_bytes);
  RETURN_IF_ERROR(in.GetArray(groups_));
  RETURN_IF_ERROR(in.GetArray(entries_));
  entries_offset_bytes_ = in.position_bytes() - entries_.size();
  held_bytes_ = entries_.size();
  // A piece is whole pages of memory: about a 64th of the cache, and at most a huge page.
  piece_bytes_ =
      std::clamp<std::uint64_t>(std::bit_floor(entries_.size() / 64), PageBytes(), 2 << 20);
  bool valid = groups_.empty() || groups_.size() * sizeof(Group) == DirectoryBytes(rows);
  std::uint64_t slots = 0;
  for (const Group& group : groups_) {
    valid = valid && group.first_slot == slots;
    slots += std::popcount(group.members);
  }
  return in.Expect(valid && slots * entry_bytes_ == entries_.size(), "vector cache");
}

std::span<std::byte> VectorCache::PieceAt(std::uint64_t offset_bytes) const {
  return std::span(entries_).subspan(offset_bytes,
                                     std::min(piece_bytes_, whole_bytes() - offset_bytes));
}

void VectorCache::AwaitEarlierLookups() const {
  const MutexLock keeps_new_ones_out(turnstile_);
  draining_ = true;
  const std::unique_lock no_lookups(lookup_mutex_);
  draining_ = false;
}

Status VectorCache::Resize(std::uint64_t most_bytes, const FileReader& read) const {
  const MutexLock lock(resize_mutex_);
  const std::uint64_t wanted_bytes = BytesWithin(most_bytes);
  if (const std::uint64_t before_bytes = held_bytes(); before_bytes > wanted_bytes) {
    for (std::uint64_t end_bytes = before_bytes; end_bytes > wanted_bytes;) {
      const std::span<std::byte> piece = PieceAt((end_bytes - 1) / piece_bytes_ * piece_bytes_);
      freed_hashes_.push_back(XXH3_64bits(piece.data(), piece.size()));
      end_bytes -= piece.size();
    }
    held_bytes_ = wanted_bytes;
    AwaitEarlierLookups();
    ReleasePages(std::span(entries_).subspan(wanted_bytes, before_bytes - wanted_bytes));
  }
  while (held_bytes() < wanted_bytes) {
    const std::span<std::byte> piece = PieceAt(held_bytes());
    madvise(piece.data(), piece.size(), MADV_HUGEPAGE);
    Status loaded = read(entries_offset_bytes_ + held_bytes(), piece);
    if (loaded.ok() && XXH3_64bits(piece.data(), piece.size()) != freed_hashes_.back())
      loaded = {Code::kCorruption, "vector cache: checksum mismatch"};
    if (!loaded.ok()) {
      ReleasePages(piece);
      return loaded;
    }
    freed_hashes_.pop_back();
    held_bytes_ += piece.size();
  }
  return {};
}

}  // namespace gorgeous
