#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"
#include "gen/gorgeous_types.h"

// Writes and reads SearchReply::packed_results, whose layout thrift/gorgeous.thrift gives.
namespace gorgeous {

// A distance and the end of an empty string id.
inline constexpr std::size_t kLeastPackedBytesPerHit = 8;

// How much packed results hold, over all their queries.
struct PackedCounts {
  std::size_t queries = 0;
  std::size_t hits = 0;
  std::size_t shards = 0;
  bool string_ids = false;
  bool payloads = false;
  std::size_t id_bytes = 0;  // Of string ids.
  std::size_t payload_bytes = 0;
};

// The offset in bytes of each column.
struct PackedLayout {
  explicit PackedLayout(const PackedCounts& counts);

  std::size_t pages_read, ids, distances, hit_ends, shard_ends, flags, shards, id_ends,
      payload_ends, id_text, payload_text, end;
};

// Fills one allocation. Add each query's hits and shards and then end it, until exactly what
// `counts` announces has been added. That must take less than 4 GiB.
class PackedResultsWriter {
 public:
  explicit PackedResultsWriter(const PackedCounts& counts);

  void AddHit(std::int64_t id, float distance, std::string_view payload);
  void AddHit(std::string_view id, float distance, std::string_view payload);
  void AddShard(std::uint32_t shard);
  void EndQuery(std::int64_t pages_read, bool is_partial, bool estimated);

  std::string Finish() && { return std::move(bytes_); }

 private:
  template <typename T>
  void Put(std::size_t column, std::size_t index, T value) {
    std::memcpy(bytes_.data() + column + index * sizeof(T), &value, sizeof(T));
  }
  void EndHit(float distance, std::string_view payload);

  const PackedLayout at_;
  const bool payloads_;
  std::string bytes_;
  PackedCounts added_;
};

std::string PackResults(std::span<const api::QueryResult> results);

// A view of packed results, which must outlive it. Hits are numbered through all the queries:
//
//   for (std::size_t hit = packed.first_hit(query); hit < packed.first_hit(query + 1); ++hit)
//     Use(packed.number_id(hit), packed.distance(hit));
class PackedResults {
 public:
  // Checks every count and end, so that no query or hit that exists leads outside `bytes`.
  static Result<PackedResults> Of(std::string_view bytes);

  std::size_t queries() const { return counts_.queries; }
  std::size_t hits() const { return counts_.hits; }
  bool has_string_ids() const { return counts_.string_ids; }

  // `query` may also be queries(), which gives hits().
  std::size_t first_hit(std::size_t query) const { return Start(at_.hit_ends, query); }
  std::int64_t pages_read(std::size_t query) const;
  bool is_partial(std::size_t query) const;
  bool estimated(std::size_t query) const;
  std::size_t shard_count(std::size_t query) const;
  std::vector<std::int32_t> shards_searched(std::size_t query) const;

  // An id of the other type reads as 0, or as empty.
  std::int64_t number_id(std::size_t hit) const;
  std::string_view string_id(std::size_t hit) const;
  float distance(std::size_t hit) const { return Get<float>(at_.distances, hit); }
  // Empty for none.
  std::string_view payload(std::size_t hit) const;

  // The `results` that the same search gives without `pack_results`.
  std::vector<api::QueryResult> Unpack() const;

 private:
  PackedResults(std::string_view bytes, const PackedCounts& counts)
      : bytes_(bytes), counts_(counts), at_(counts) {}

  template <typename T>
  T Get(std::size_t column, std::size_t index) const {
    T value;
    std::memcpy(&value, bytes_.data() + column + index * sizeof(T), sizeof(T));
    return value;
  }
  std::size_t Start(std::size_t ends, std::size_t index) const {
    return index == 0 ? 0 : Get<std::uint32_t>(ends, index - 1);
  }
  bool EndsRise(std::size_t ends, std::size_t count) const;
  std::string_view Text(std::size_t ends, std::size_t text, std::size_t hit) const;

  std::string_view bytes_;
  PackedCounts counts_;
  PackedLayout at_;
};

// Sums over the queries of searches.
struct SearchTotals {
  std::uint64_t queries = 0;
  std::uint64_t partial_queries = 0;
  std::uint64_t pages_read = 0;
  std::uint64_t shards_searched = 0;

  SearchTotals& operator+=(const SearchTotals& other);
};

// Takes a reply of either form. Malformed packed results count for nothing.
SearchTotals TotalsOf(const api::SearchReply& reply);

}  // namespace gorgeous
