#include "shard/index/resident/vector_cache.h"

#include <algorithm>

namespace gorgeous {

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
  bool valid = groups_.empty() || groups_.size() * sizeof(Group) == DirectoryBytes(rows);
  std::uint64_t slots = 0;
  for (const Group& group : groups_) {
    valid = valid && group.first_slot == slots;
    slots += std::popcount(group.members);
  }
  return in.Expect(valid && slots * entry_bytes_ == entries_.size(), "vector cache");
}

}  // namespace gorgeous
