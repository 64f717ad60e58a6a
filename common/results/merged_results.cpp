#include "common/results/merged_results.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <tuple>
#include <type_traits>
#include <unordered_set>
#include <utility>

#include "common/points/point_key.h"
#include "common/results/first_of_each.h"

namespace gorgeous {
namespace {

struct PackedQuery {
  std::uint64_t pages_read;
  std::uint32_t hits;
  std::uint32_t flags;
};
static_assert(sizeof(PackedQuery) == 16 && std::has_unique_object_representations_v<PackedQuery>);

constexpr std::uint32_t kEstimatedFlag = 1;
constexpr std::uint32_t kDetailsFlag = 2;
constexpr std::uint32_t kUnfamiliarFlag = 4;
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

void PutText(char*& out, std::string_view text) {
  Put(out, static_cast<std::uint32_t>(text.size()));
  out = std::ranges::copy(text, out).out;
}

bool TakeText(std::string_view& in, std::string& text) {
  if (in.size() < sizeof(std::uint32_t)) return false;
  const auto length = Take<std::uint32_t>(in);
  if (in.size() < length) return false;
  text = in.substr(0, length);
  in.remove_prefix(length);
  return true;
}

bool Unpack(std::string_view& in, MergedResults::Query& query) {
  if (in.size() < sizeof(PackedQuery)) return false;
  const auto header = Take<PackedQuery>(in);
  if (in.size() / kPackedHitBytes < header.hits) return false;
  query.pages_read = header.pages_read;
  query.estimated = (header.flags & kEstimatedFlag) != 0;
  query.unfamiliar = (header.flags & kUnfamiliarFlag) != 0;
  query.hits.resize(header.hits);
  for (Hit& hit : query.hits) {
    hit = {Take<std::int64_t>(in), Take<float>(in)};
    if (std::isnan(hit.distance)) return false;
  }
  if ((header.flags & kDetailsFlag) == 0) return true;
  query.details.resize(header.hits);
  return std::ranges::all_of(query.details, [&](MergedResults::Detail& detail) {
    if (!TakeText(in, detail.key) || !TakeText(in, detail.payload) ||
        in.size() < sizeof(detail.shard))
      return false;
    detail.shard = Take<std::uint16_t>(in);
    return true;
  });
}

// Hits that come without details have integer ids and no payloads.
void FillDetails(MergedResults::Query& query) {
  for (std::size_t i = query.details.size(); i < query.hits.size(); ++i) {
    query.details.push_back({.key = KeyOfNumber(query.hits[i].id)});
  }
}

void MergeWithDetails(MergedResults::Query& merged, MergedResults::Query part, std::size_t k) {
  MergedResults::Query old = {.hits = std::exchange(merged.hits, {}),
                              .details = std::exchange(merged.details, {})};
  FillDetails(old);
  FillDetails(part);
  const auto rank = [](const MergedResults::Query& query, std::size_t i) {
    return std::tie(query.hits[i].distance, query.details[i].key);
  };
  const std::size_t size = old.hits.size() + part.hits.size();
  merged.hits.reserve(std::min(k, size));
  // `taken` points into this vector, so it must not grow again.
  merged.details.reserve(std::min(k, size));
  std::unordered_set<std::string_view> taken;
  for (std::size_t i = 0, j = 0; i + j < size && merged.hits.size() < k;) {
    const bool from_old =
        j == part.hits.size() || (i < old.hits.size() && rank(old, i) <= rank(part, j));
    MergedResults::Query& source = from_old ? old : part;
    const std::size_t next = from_old ? i++ : j++;
    if (taken.contains(source.details[next].key)) continue;
    merged.hits.push_back(source.hits[next]);
    merged.details.push_back(std::move(source.details[next]));
    if (!old.hits.empty()) taken.insert(merged.details.back().key);
  }
}

}  // namespace

void MergedResults::Add(std::size_t query, Query part) {
  Query& merged = queries_[query];
  merged.pages_read += part.pages_read;
  merged.estimated |= part.estimated;
  merged.unfamiliar |= part.unfamiliar;
  if (!merged.details.empty() || !part.details.empty()) {
    return MergeWithDetails(merged, std::move(part), k_);
  }
  if (merged.hits.empty()) {
    merged.hits = std::move(part.hits);
  } else {
    std::vector<Hit> both(merged.hits.size() + part.hits.size());
    std::merge(merged.hits.begin(), merged.hits.end(), part.hits.begin(), part.hits.end(),
               both.begin());
    KeepFirstOfEach(both, [](const Hit& hit) { return hit.id; });
    merged.hits = std::move(both);
  }
  if (merged.hits.size() > k_) merged.hits.resize(k_);
}

std::string MergedResults::Pack() const {
  std::size_t size = 0;
  for (const Query& query : queries_) {
    size += sizeof(PackedQuery) + query.hits.size() * kPackedHitBytes;
    for (const Detail& detail : query.details) {
      size += 2 * sizeof(std::uint32_t) + sizeof(detail.shard) + detail.key.size() +
              detail.payload.size();
    }
  }
  std::string packed(size, '\0');
  char* out = packed.data();
  for (const Query& query : queries_) {
    Put(out, PackedQuery{query.pages_read, static_cast<std::uint32_t>(query.hits.size()),
                         (query.estimated ? kEstimatedFlag : 0) |
                             (query.unfamiliar ? kUnfamiliarFlag : 0) |
                             (query.details.empty() ? 0 : kDetailsFlag)});
    for (const Hit& hit : query.hits) {
      Put(out, hit.id);
      Put(out, hit.distance);
    }
    for (const Detail& detail : query.details) {
      PutText(out, detail.key);
      PutText(out, detail.payload);
      Put(out, detail.shard);
    }
  }
  return packed;
}

Status MergedResults::AddPacked(std::string_view packed, std::span<const std::uint16_t> places) {
  std::vector<Query> parts(places.empty() ? queries_.size() : places.size());
  const bool intact = std::ranges::all_of(parts, [&](Query& part) { return Unpack(packed, part); });
  if (!intact || !packed.empty()) return {Code::kInternal, "bad reply: its hits are malformed"};
  for (std::size_t i = 0; i < parts.size(); ++i) {
    Add(places.empty() ? i : places[i], std::move(parts[i]));
  }
  return {};
}

}  // namespace gorgeous
