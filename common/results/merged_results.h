#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"
#include "common/vector/hit.h"

namespace gorgeous {

// The k nearest hits of each query in a batch, gathered from several segments or several nodes.
// A point that comes twice counts once, at its nearer distance.
class MergedResults {
 public:
  struct Detail {
    std::string key;      // As in common/points/point_key.h.
    std::string payload;  // Empty for none.
    std::uint16_t shard = 0;
  };

  struct Query {
    std::vector<Hit> hits;  // Sorted.
    std::uint64_t pages_read = 0;
    bool estimated = false;
    // Empty, or one for each hit, as string ids and payloads need. With details, ties are ordered
    // by key, and Hit::id is not used.
    std::vector<Detail> details;
    bool unfamiliar = false;  // Whether some segment has searched it as such.
  };

  MergedResults(std::size_t queries, std::uint32_t k) : queries_(queries), k_(k) {}

  const std::vector<Query>& queries() const { return queries_; }

  // Merges more hits into those of the query with index `query`.
  void Add(std::size_t query, Query part);

  // Encodes the results for another server, as `results` in thrift/shard.thrift.
  std::string Pack() const;
  // Merges in what another server packed. It must hold one result for each query, or for each query
  // whose index is in `places`. Otherwise this fails and adds nothing.
  Status AddPacked(std::string_view packed, std::span<const std::uint16_t> places = {});

 private:
  std::vector<Query> queries_;
  std::uint32_t k_;
};

}  // namespace gorgeous
