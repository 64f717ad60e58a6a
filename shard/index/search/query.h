#pragma once

#include <cmath>
#include <cstdint>
#include <span>
#include <vector>

#include "common/vector/distance.h"
#include "shard/index/search_engine.h"
#include "shard/index/segment_data.h"

namespace gorgeous {

inline constexpr std::uint32_t kNoVertex = ~0U;

// One query, made ready for one segment: the input that every stage of its search reads and none
// changes.
struct Query {
  // Replaces the contents and keeps the allocations. `in` and `with` must outlive the search.
  void Reset(const SegmentData& in, std::span<const float> vector, const SearchOptions& with,
             std::uint32_t hidden_vertex) {
    segment = &in;
    options = &with;
    k = with.k;
    eligible = with.eligible.get();
    hidden = hidden_vertex;
    estimates = with.estimate_distances && !in.ids.empty();
    values.assign(vector.begin(), vector.end());
    Normalise(in.header.metric, values);
    norm = std::sqrt(SquaredNorm(values));
    in.quantizer->Prepare(values, prepared);
  }

  // Estimates the distance to each of `vertices` from its code, with no disk read.
  void ScoreCodes(Picks vertices, float* out) const {
    segment->quantizer->Score(prepared, segment->codes.data(), vertices, out);
  }

  const SegmentData* segment = nullptr;
  const SearchOptions* options = nullptr;
  std::size_t k = 0;
  const RowSet* eligible = nullptr;  // The vertices that may be hits, or null for all.
  std::uint32_t hidden = kNoVertex;  // A vertex to treat as absent.
  // Whether hits may carry estimated distances. Naming an unread hit needs the ids in memory.
  bool estimates = false;
  std::vector<float> values;  // Normalised.
  float norm = 0;
  PreparedQuery prepared;
};

}  // namespace gorgeous
