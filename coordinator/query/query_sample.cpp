#include "coordinator/query/query_sample.h"

#include "coordinator/query/search_plan.h"
#include "thrift/vectors.h"

namespace gorgeous::coordinator {
namespace {

std::size_t BytesOf(const SampledQuery& query) {
  const auto& filter = query.settings.filter;
  return sizeof(query) + query.vector.size() * sizeof(float) +
         (filter ? filter->first.size() + filter->second.size() : 0);
}

SampledQuery QueryAt(const SearchPlan& plan, std::size_t index) {
  const internal::SearchShardsRequest& request = plan.request;
  const std::uint32_t dimension = plan.collection->space.dimension;
  SampledQuery query{
      {static_cast<std::uint32_t>(request.k), plan.target_recall, plan.estimate_distances},
      std::vector<float>(dimension)};
  if (request.__isset.max_distance) query.settings.max_distance = request.max_distance;
  if (request.__isset.filter)
    query.settings.filter = {request.filter.expression, request.filter.parameters};
  VectorsView::Of(request.queries, dimension)->ToFloats(index, query.vector);
  return query;
}

}  // namespace

// This is reservoir sampling: the n-th query replaces a random one with a chance of size / n.
std::uint64_t QuerySample::NextPlace() {
  const std::uint64_t before = offered_++;
  return before < kMaxQueries ? fresh_.size() : random_() % (before + 1);
}

void QuerySample::Offer(SampledQuery query) {
  const MutexLock lock(mutex_);
  if (const std::uint64_t place = NextPlace(); place < kMaxQueries) Store(place, std::move(query));
}

void QuerySample::Offer(const SearchPlan& plan) {
  const internal::SearchShardsRequest& request = plan.request;
  if (request.exact || request.queue_size > 0 || plan.target_recall == 1 ||
      request.filter.expression.size() + request.filter.parameters.size() > kMaxFilterBytes) {
    return;
  }
  const MutexLock lock(mutex_);
  for (std::size_t i = 0; i < plan.queries; ++i) {
    if (const std::uint64_t place = NextPlace(); place < kMaxQueries)
      Store(place, QueryAt(plan, i));
  }
}

void QuerySample::Store(std::size_t place, SampledQuery query) {
  const std::size_t added = BytesOf(query);
  const std::size_t removed = place < fresh_.size() ? BytesOf(fresh_[place]) : 0;
  const auto fits = [&]() REQUIRES(mutex_) {
    return bytes_ + added - removed <= kMaxBytes &&
           *bytes_of_all_ + added - removed <= kMaxBytesOfAll;
  };
  while (!earlier_.empty() && (!fits() || earlier_.size() + fresh_.size() >= kMaxQueries))
    DropOldest();
  if (!fits()) return;
  bytes_ += added - removed;
  *bytes_of_all_ += added - removed;
  (place < fresh_.size() ? fresh_[place] : fresh_.emplace_back()) = std::move(query);
}

void QuerySample::DropOldest() {
  bytes_ -= BytesOf(earlier_.back());
  *bytes_of_all_ -= BytesOf(earlier_.back());
  earlier_.pop_back();
}

std::vector<SampledQuery> QuerySample::Drain() {
  const MutexLock lock(mutex_);
  offered_ = 0;
  for (const SampledQuery& query : fresh_) {
    bytes_ -= BytesOf(query);
    *bytes_of_all_ -= BytesOf(query);
  }
  return std::exchange(fresh_, {});
}

std::vector<SampledQuery> QuerySample::Take() {
  const MutexLock lock(mutex_);
  offered_ = 0;
  earlier_.insert(earlier_.begin(), std::make_move_iterator(fresh_.rbegin()),
                  std::make_move_iterator(fresh_.rend()));
  fresh_.clear();
  std::vector<SampledQuery> taken = earlier_;
  // Past half of the limit, the room goes to the collections that have no sample yet.
  while (!earlier_.empty() && *bytes_of_all_ > kMaxBytesOfAll / 2) DropOldest();
  return taken;
}

}  // namespace gorgeous::coordinator
