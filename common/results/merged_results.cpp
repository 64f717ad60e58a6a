#include "common/results/merged_results.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <type_traits>

namespace gorgeous {
namespace {

struct PackedQuery {
  std::uint64_t pages_read;
  std::uint32_t hits;
  std::uint32_t flags;
};
static_assert(sizeof(PackedQuery) == 16 && std::has_unique_object_representations_v<PackedQuery>);

constexpr std::uint32_t kEstimatedFlag = 1;
constexpr std::size_t kPackedHitBytes = sizeof(Hit::id) + sizeof(Hit::distance);

template <typename T>
void Put(char*& out, const T& value) {
  std::memcpy(out, &value, sizeof(value));
  out += sizeof(value);
}

template <typename T>
T Take(std::string_view& in) {
  T value;
  std::memcpy(&value, in.data(), sizeof(value));
  in.remove_prefix(sizeof(value));
  return value;
}

bool Unpack(std::string_view& in, MergedResults::Query& query) {
  if (in.size() < sizeof(PackedQuery)) return false;
  const auto header = Take<PackedQuery>(in);
  if (in.size() / kPackedHitBytes < header.hits) return false;
  query.pages_read = header.pages_read;
  query.estimated = (header.flags & kEstimatedFlag) != 0;
  query.hits.resize(header.hits);
  for (Hit& hit : query.hits) {
    hit = {Take<std::int64_t>(in), Take<float>(in)};
    if (std::isnan(hit.distance)) return false;
  }
  return true;
}

}  // namespace

void MergedResults::Add(std::size_t query, Query part) {
  Query& merged = queries_[query];
  merged.pages_read += part.pages_read;
  merged.estimated |= part.estimated;
  if (merged.hits.empty()) {
    merged.hits = std::move(part.hits);
  } else {
    std::vector<Hit> both(merged.hits.size() + part.hits.size());
    std::merge(merged.hits.begin(), merged.hits.end(), part.hits.begin(), part.hits.end(),
               both.begin());
    merged.hits = std::move(both);
  }
  if (merged.hits.size() > k_) merged.hits.resize(k_);
}

std::string MergedResults::Pack() const {
  std::size_t size = 0;
  for (const Query& query : queries_) {
    size += sizeof(PackedQuery) + query.hits.size() * kPackedHitBytes;
  }
  std::string packed(size, '\0');
  char* out = packed.data();
  for (const Query& query : queries_) {
    Put(out, PackedQuery{query.pages_read, static_cast<std::uint32_t>(query.hits.size()),
                         query.estimated ? kEstimatedFlag : 0});
    for (const Hit& hit : query.hits) {
      Put(out, hit.id);
      Put(out, hit.distance);
    }
  }
  return packed;
}

Status MergedResults::AddPacked(std::string_view packed) {
  std::vector<Query> parts(queries_.size());
  const bool sound = std::ranges::all_of(parts, [&](Query& part) { return Unpack(packed, part); });
  if (!sound || !packed.empty()) return {Code::kInternal, "bad reply: its hits are malformed"};
  for (std::size_t i = 0; i < parts.size(); ++i) Add(i, std::move(parts[i]));
  return {};
}

}  // namespace gorgeous
