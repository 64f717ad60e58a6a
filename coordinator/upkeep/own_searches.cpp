#include "coordinator/upkeep/own_searches.h"

#include "coordinator/runtime/future.h"
#include "thrift/api_limits.h"
#include "thrift/vectors.h"

namespace gorgeous::coordinator {
namespace {

constexpr double kRecallOfNearlyExact = 0.998;

// CPU time on a recent core. The first includes the upkeep of a long queue.
constexpr double kMicrosecondsPerCode = 0.08;
constexpr double kMicrosecondsPerRandomPage = 8;
constexpr double kMicrosecondsPerScannedPage = 2;
// Comparing one more query with the vectors of a page.
constexpr double kMicrosecondsPerComparedPage = 0.04;
constexpr double kMicrosecondsPerShardAsked = 20;
constexpr double kMicrosecondsPerFilteredShard = 500;
constexpr double kMicrosecondsPerHit = 1;

api::SearchRequest RequestFor(const Space& space, const SampledQuery::Settings& settings,
                              std::span<const float> queries, OwnSearches::Mode mode) {
  using enum OwnSearches::Mode;
  api::SearchRequest request;
  request.queries.dimension = static_cast<std::int32_t>(space.dimension);
  request.queries.__set_element_type(api::ElementType::FLOAT32);
  request.queries.data = PackFloats(queries);
  request.__set_k(static_cast<std::int32_t>(settings.k));
  request.__set_timeout_ms(kDefaultExactSearchTimeoutMs);
  if (mode == kExact) {
    request.__set_exact(true);
  } else {
    request.__set_target_recall(mode == kNearlyExact ? kRecallOfNearlyExact
                                                     : settings.target_recall);
  }
  request.__set_estimate_distances(mode == kAsClients && settings.estimate_distances);
  if (settings.max_distance) request.__set_max_distance(*settings.max_distance);
  if (settings.filter) {
    request.__isset.filter = true;
    request.filter.expression = settings.filter->first;
    if (!settings.filter->second.empty()) request.filter.__set_parameters(settings.filter->second);
  }
  return request;
}

}  // namespace

Task<Result<std::vector<OwnSearches::Answer>>> OwnSearches::Search(
    const CollectionPtr& collection, const SampledQuery::Settings& settings,
    std::span<const float> queries, Mode mode, const RecallCorrection& correction) {
  api::SearchRequest request = RequestFor(collection->space, settings, queries, mode);
  const SearchLimits limits;
  CO_ASSIGN_OR_RETURN(const SearchPlanPtr plan, PlanSearch(cluster_, collection, request, limits));
  plan->correction = correction;
  plan->tiny_queries.clear();  // One such query must not keep the others from being measured.
  plan->asks_every_shard = mode != Mode::kAsClients;
  plan->request.distrusts_calibration = mode == Mode::kNearlyExact;
  plan->request.measures = true;
  plan->trace = std::make_shared<SearchTrace>();

  const Future<Result<api::SearchReply>> answered(cluster_.runtime);
  searcher_.SearchInBackground(
      plan, [answered](Result<api::SearchReply> reply) { answered.Set(std::move(reply)); });
  const Clock::time_point start = cluster_.runtime.Now();
  Result<api::SearchReply> outcome = co_await answered.Get();
  if (!outcome.ok()) work_ += cluster_.runtime.Now() - start;  // Nothing else is known of its cost.
  CO_ASSIGN_OR_RETURN(api::SearchReply reply, std::move(outcome));

  const double per_page = mode == Mode::kExact
                              ? kMicrosecondsPerScannedPage + kMicrosecondsPerComparedPage *
                                                                  static_cast<double>(plan->queries)
                              : kMicrosecondsPerRandomPage;
  double microseconds = kMicrosecondsPerCode * static_cast<double>(plan->trace->codes_scored);
  if (settings.filter)
    microseconds += kMicrosecondsPerFilteredShard * static_cast<double>(collection->shards.size());
  std::vector<Answer> answers;
  for (std::size_t i = 0; i < reply.results.size(); ++i) {
    const Answer& answer = answers.emplace_back(
        Answer{std::move(plan->trace->queries[i]), std::move(reply.results[i].shards_searched)});
    microseconds += kMicrosecondsPerHit * static_cast<double>(answer.found.hits.size()) +
                    per_page * static_cast<double>(answer.found.pages_read) +
                    kMicrosecondsPerShardAsked * static_cast<double>(answer.shards.size());
  }
  work_ += decltype(work_)(microseconds);
  co_return answers;
}

}  // namespace gorgeous::coordinator
