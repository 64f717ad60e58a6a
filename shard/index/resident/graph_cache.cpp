#include "shard/index/resident/graph_cache.h"

#include <algorithm>
#include <numeric>

namespace gorgeous {

std::uint64_t GraphCache::DirectoryBytes(std::uint64_t rows) {
  return (rows + kGroupVertices - 1) / kGroupVertices * sizeof(Group);
}

Status GraphCache::Write(
    std::span<const std::uint8_t> lengths,
    const std::function<Result<std::vector<std::uint8_t>>(std::uint32_t)>& list_of,
    SectionWriter& out) {
  const std::uint64_t total_bytes =
      std::accumulate(lengths.begin(), lengths.end(), std::uint64_t{0});
  if (total_bytes == 0) lengths = {};
  out.Put<std::uint64_t>(DirectoryBytes(lengths.size()) / sizeof(Group));
  std::uint64_t offset_bytes = 0;
  for (std::size_t first = 0; first < lengths.size(); first += kGroupVertices) {
    Group group{offset_bytes, {}};
    std::copy_n(&lengths[first], std::min<std::size_t>(kGroupVertices, lengths.size() - first),
                group.lengths.begin());
    for (const std::uint8_t length : group.lengths) offset_bytes += length;
    out.Put(group);
  }
  out.Put(total_bytes);
  for (std::uint32_t vertex = 0; vertex < lengths.size(); ++vertex) {
    if (lengths[vertex] == 0) continue;
    ASSIGN_OR_RETURN(const std::vector<std::uint8_t> list, list_of(vertex));
    out.PutBytes(std::as_bytes(std::span(list)));
  }
  return {};
}

Status GraphCache::Read(SectionReader& in, std::uint64_t rows) {
  RETURN_IF_ERROR(in.GetArray(groups_));
  RETURN_IF_ERROR(in.GetArray(lists_, kBitsSpareBytes));
  bool valid = groups_.empty() || groups_.size() * sizeof(Group) == DirectoryBytes(rows);
  std::uint64_t offset_bytes = 0;
  for (const Group& group : groups_) {
    valid = valid && group.offset_bytes == offset_bytes;
    for (const std::uint8_t length : group.lengths) {
      offset_bytes += length;
      vertices_ += length > 0 ? 1 : 0;
    }
  }
  return in.Expect(valid && offset_bytes + kBitsSpareBytes == lists_.size(), "graph cache");
}

std::uint64_t GraphCache::bytes() const {
  return groups_.empty() ? 0 : groups_.size() * sizeof(Group) + lists_.size() - kBitsSpareBytes;
}

}  // namespace gorgeous
