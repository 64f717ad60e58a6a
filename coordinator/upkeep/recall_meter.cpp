#include "coordinator/upkeep/recall_meter.h"

#include <algorithm>
#include <set>

#include "common/vector/hit.h"

namespace gorgeous::coordinator {
namespace {

using Mode = OwnSearches::Mode;

// An exact search is used if it reads at most this much for each of its queries.
constexpr std::uint64_t kExactBytesPerQuery = 512 << 10;
// A write between the search for the truth and the other looks like a miss. So where writes may
// come, the two follow each other closely, in batches of this size.
constexpr std::size_t kQueriesOfSmallBatch = 32;
// The truth is asked for again once one in this many points has changed.
constexpr std::uint64_t kPointsPerChangeTolerated = 500;
// Of a sample in all, and of a batch. They bound the work for a large k, and the size of a reply.
constexpr std::size_t kMostHits = std::size_t{32} * kMaxK;
constexpr std::size_t kMostHitsOfBatch = 1 << 14;

// A hit counts if it is a true neighbour, or is no farther than the last of those.
QueryScore ScoreOf(const OwnSearches::Answer& truth, const OwnSearches::Answer& answer,
                   double target_recall, double routing_share) {
  const MergedResults::Query& found = answer.found;
  std::set<std::string_view> true_keys;
  std::size_t not_asked = 0;
  for (const MergedResults::Detail& detail : truth.found.details) {
    true_keys.insert(detail.key);
    not_asked += std::ranges::count(answer.shards, detail.shard) == 0 ? 1 : 0;
  }
  std::size_t right = 0;
  for (std::size_t i = 0; i < found.details.size(); ++i) {
    const bool is_as_near =
        !found.estimated && found.hits[i].distance <= truth.found.hits.back().distance;
    right += is_as_near || true_keys.contains(found.details[i].key) ? 1 : 0;
  }
  const std::size_t missed = true_keys.size() - std::min(right, true_keys.size());
  const std::size_t by_routing = std::min(missed, not_asked);
  const auto share = [&](std::size_t count) {
    return static_cast<double>(count) / static_cast<double>(true_keys.size());
  };
  return {target_recall, share(by_routing), share(missed - by_routing), found.unfamiliar,
          routing_share};
}

}  // namespace

RecallMeter::RecallMeter(OwnSearches& searches, CollectionPtr collection, std::uint64_t points,
                         const Activity& activity, bool is_written,
                         std::vector<SampledQuery> sample)
    : searches_(searches),
      collection_(std::move(collection)),
      points_(points),
      activity_(activity) {
  std::size_t hits = 0;
  std::erase_if(sample, [&](const SampledQuery& query) {
    if (hits + query.settings.k > kMostHits) return true;
    hits += query.settings.k;
    return false;
  });

  const Space& space = collection_->space;
  for (std::span<SampledQuery> rest = sample; !rest.empty();) {
    const SampledQuery::Settings settings = rest.front().settings;
    const auto others = std::stable_partition(
        rest.begin(), rest.end(),
        [&](const SampledQuery& query) { return query.settings == settings; });
    const std::size_t alike = std::min<std::size_t>(
        others - rest.begin(), std::max<std::size_t>(1, kMostHitsOfBatch / settings.k));
    Batch& batch = batches_.emplace_back(Batch{settings});
    batch.is_exact = !is_written && points * space.vector_bytes() <= alike * kExactBytesPerQuery;
    const std::size_t size = batch.is_exact ? alike : std::min(alike, kQueriesOfSmallBatch);
    for (const SampledQuery& query : rest.first(size))
      batch.queries.insert(batch.queries.end(), query.vector.begin(), query.vector.end());
    rest = rest.subspan(size);
  }
}

bool RecallMeter::IsOutdated(const Batch& batch) const {
  return activity_.writes() - batch.writes > points_ / kPointsPerChangeTolerated;
}

Task<Result<std::vector<QueryScore>>> RecallMeter::Score(const RecallCorrection& correction) {
  const RecallCorrection none;
  std::vector<QueryScore> scores;
  for (Batch& batch : batches_) {
    if (batch.truth.empty() || IsOutdated(batch)) {
      batch.writes = activity_.writes();
      const Mode mode = batch.is_exact ? Mode::kExact : Mode::kNearlyExact;
      auto truth =
          co_await searches_.Search(collection_, batch.settings, batch.queries, mode, none);
      // Its client's search has failed too, as when its filter needs too many indexes.
      if (!truth.ok() && (truth.status().code() == Code::kInvalidArgument ||
                          truth.status().code() == Code::kLimitExceeded))
        continue;
      CO_ASSIGN_OR_RETURN(batch.truth, std::move(truth));
    }
    CO_ASSIGN_OR_RETURN(const std::vector<OwnSearches::Answer> answers,
                        co_await searches_.Search(collection_, batch.settings, batch.queries,
                                                  Mode::kAsClients, correction));
    if (batch.is_exact && IsOutdated(batch))
      co_return Status(Code::kUnavailable, "writes have begun meanwhile");
    for (std::size_t i = 0; i < answers.size(); ++i) {
      if (!batch.truth[i].found.hits.empty())
        scores.push_back(ScoreOf(batch.truth[i], answers[i], batch.settings.target_recall,
                                 RoutingShare(*collection_)));
    }
  }
  co_return scores;
}

}  // namespace gorgeous::coordinator
