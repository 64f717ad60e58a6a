#include "coordinator/service/shared_queries.h"

#include "thrift/vectors.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::size_t kMaxSharedQueryBytes = 4 << 20;
constexpr std::size_t kMaxSharedQueries = 8192;

internal::SharedQuery ToShared(std::int64_t collection_id, const SampledQuery& query) {
  const SampledQuery::Settings& settings = query.settings;
  internal::SharedQuery shared;
  shared.collection_id = collection_id;
  shared.vector = PackFloats(query.vector);
  shared.k = static_cast<std::int32_t>(settings.k);
  shared.target_recall = settings.target_recall;
  shared.estimate_distances = settings.estimate_distances;
  if (settings.max_distance) shared.__set_max_distance(*settings.max_distance);
  if (!settings.filter) return shared;
  shared.__isset.filter = true;
  shared.filter.expression = settings.filter->first;
  shared.filter.__set_parameters(settings.filter->second);
  return shared;
}

Result<SampledQuery> FromShared(const internal::SharedQuery& shared, const Space& space) {
  if (shared.vector.size() != space.dimension * sizeof(float) || shared.k < 1 ||
      !(shared.target_recall > 0 && shared.target_recall < 1)) {
    return Status(Code::kInvalidArgument, "a shared query does not fit its collection");
  }
  SampledQuery query{
      {static_cast<std::uint32_t>(shared.k), shared.target_recall, shared.estimate_distances},
      UnpackFloats(shared.vector)};
  if (shared.__isset.max_distance) query.settings.max_distance = shared.max_distance;
  if (shared.__isset.filter)
    query.settings.filter = {shared.filter.expression, shared.filter.parameters};
  return query;
}

}  // namespace

// The collections take turns, so that each gets a part of a request that is full.
internal::ShareQueriesRequest DrainSampledQueries(const ClusterView& view, Activities& activities) {
  std::map<std::int64_t, std::vector<SampledQuery>> samples;
  for (const auto& [name, collection] : view.collections()) {
    QuerySample& sample = activities.Of(*collection)->queries;
    if (sample.offered() > 0) samples[collection->id] = sample.Drain();
  }
  internal::ShareQueriesRequest request;
  for (std::size_t turn = 0, bytes = 0; !samples.empty(); ++turn) {
    std::erase_if(samples, [&](const auto& entry) { return entry.second.size() <= turn; });
    for (const auto& [collection_id, queries] : samples) {
      if (bytes >= kMaxSharedQueryBytes || request.queries.size() >= kMaxSharedQueries)
        return request;
      const auto& shared = request.queries.emplace_back(ToShared(collection_id, queries[turn]));
      bytes +=
          shared.vector.size() + shared.filter.expression.size() + shared.filter.parameters.size();
    }
  }
  return request;
}

Status OfferSharedQueries(const internal::ShareQueriesRequest& request, const ClusterView& view,
                          Activities& activities) {
  std::map<std::int64_t, CollectionPtr> by_id;
  for (const auto& [name, collection] : view.collections()) by_id[collection->id] = collection;
  for (const internal::SharedQuery& shared : request.queries) {
    const auto found = by_id.find(shared.collection_id);
    if (found == by_id.end()) continue;
    ASSIGN_OR_RETURN(SampledQuery query, FromShared(shared, found->second->space));
    activities.Of(*found->second)->queries.Offer(std::move(query));
  }
  return {};
}

}  // namespace gorgeous::coordinator
