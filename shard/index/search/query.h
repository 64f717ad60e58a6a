#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "common/vector/distance.h"
#include "shard/index/search_engine.h"
#include "shard/index/segment_data.h"

namespace gorgeous {

inline constexpr std::uint32_t kNoVertex = ~0U;

// One query as a quantizer needs it. The first search that needs it prepares it for the others.
struct SharedPreparation {
  std::once_flag once;
  PreparedQuery prepared;
};

// What a search may be told about its query, besides the vector.
struct QueryExtras {
  // A vertex to treat as absent, which lets the calibration search for a stored row as if it were
  // new.
  std::uint32_t hidden = kNoVertex;
  // Hits that are farther than this are of no use, and need not be read.
  float bound = HUGE_VALF;
  SharedPreparation* preparation = nullptr;  // It must outlive the search, as must these.
  std::span<const Companion> companions;
};

// One query, made ready for one segment: the input that every stage of its search reads.
struct Query {
  // Replaces the contents and keeps the allocations. `in` and `with` must outlive the search.
  void Reset(const SegmentData& in, std::span<const float> vector, const SearchOptions& with,
             const QueryExtras& extras) {
    segment = &in;
    options = &with;
    k = with.k;
    eligible = with.eligible.get();
    hidden = extras.hidden;
    is_unfamiliar = false;
    trusts_error = true;
    bound = extras.bound;
    estimates = with.estimate_distances && in.has_graph() && !in.ids.empty();
    own_values.assign(vector.begin(), vector.end());
    Normalise(in.header.metric, own_values);
    values = own_values;
    norm = std::sqrt(SquaredNorm(values));
    estimate_bias = in.estimate_error.bias * EstimateError::BiasUnit(in.header.metric, norm);
    if (SharedPreparation* shared = extras.preparation) {
      std::call_once(shared->once, [&] { in.quantizer->Prepare(values, shared->prepared); });
      prepared = &shared->prepared;
    } else {
      in.quantizer->Prepare(values, own_prepared);
      prepared = &own_prepared;
    }
    own_code_error_.reset();
  }

  // Makes it the same query as `other`, which must outlive the search, for another segment with the
  // same quantizer.
  void ResetBeside(const Query& other, const SegmentData& in, const RowSet* own_eligible,
                   float own_bound) {
    segment = &in;
    options = other.options;
    k = other.k;
    eligible = own_eligible;
    hidden = kNoVertex;
    is_unfamiliar = false;
    trusts_error = true;
    bound = own_bound;
    estimates = false;
    values = other.values;
    norm = other.norm;
    estimate_bias = in.estimate_error.bias * EstimateError::BiasUnit(in.header.metric, norm);
    prepared = other.prepared;
    own_code_error_.reset();
  }

  std::uint64_t eligible_rows() const {
    return eligible != nullptr ? eligible->count() : segment->header.rows;
  }

  // The standard deviation of the quantizer's error, for a vertex at about `distance`.
  float ErrorDeviation(float distance) const {
    const EstimateError& error = segment->estimate_error;
    return error.deviation * prepared->error_scale *
           error.DeviationUnit(segment->header.metric, norm, distance + estimate_bias);
  }

  // How much more than `estimate_bias` an estimate may exceed this exact distance. A code leaves
  // something out, and so even a vector's own code is some way from it. The error of rows that
  // nearly equal the query approaches that, and not the error that was measured on neighbours.
  float ExtraBias(float distance) const;

  // The estimate past which a vertex is very likely farther than `bound`.
  float FarthestEstimate(float rerank_margin) const {
    // The calibration does not measure the hits that a bound loses, so the margin around one is at
    // least this many standard deviations, whatever the effort.
    constexpr float kMinMarginAtBound = 2.5F;
    if (!trusts_error) return HUGE_VALF;
    if (std::isinf(bound)) return bound;
    return bound + estimate_bias + ExtraBias(bound) +
           std::max(rerank_margin, kMinMarginAtBound) * ErrorDeviation(bound);
  }

  // Estimates the distance to each of `vertices` from its code, with no disk read.
  void ScoreCodes(Picks vertices, float* out) const {
    segment->quantizer->Score(*prepared, segment->codes.data(), vertices, out);
    if (segment->has_residual_codes()) {
      segment->clusters.AddMeans(*segment->quantizer, *prepared,
                                 vertices.rows.first(vertices.count), out);
    }
  }

  const SegmentData* segment = nullptr;
  const SearchOptions* options = nullptr;
  std::size_t k = 0;
  const RowSet* eligible = nullptr;  // The vertices that may be hits, or null for all.
  std::uint32_t hidden = kNoVertex;
  float bound = HUGE_VALF;
  // Whether hits may carry estimated distances. That needs a calibration, and the ids in memory to
  // name an unread hit.
  bool estimates = false;
  bool is_unfamiliar = false;  // Set once its first candidates have shown that.
  // Whether the quantizer's error, as the build measured it, holds for this query. If not, the
  // re-ranking measures it again, and no row is ruled out by its estimate before.
  bool trusts_error = true;
  std::span<const float> values;  // Normalised.
  float norm = 0;
  float estimate_bias = 0;  // How far its estimates exceed exact distances, on average.
  const PreparedQuery* prepared = nullptr;
  // What `values` and `prepared` point to, unless they are shared with another search.
  std::vector<float> own_values;
  PreparedQuery own_prepared;

 private:
  // The error of the query's estimated distance to itself. Few searches need it.
  mutable std::optional<float> own_code_error_;
};

}  // namespace gorgeous
