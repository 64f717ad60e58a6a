#include "shard/server/search_gather.h"

#include <algorithm>
#include <tuple>

#include "common/base/background.h"
#include "common/base/parallel.h"
#include "common/results/first_of_each.h"
#include "thrift/api_limits.h"
#include "thrift/convert.h"

namespace gorgeous::node {
namespace {

// The rows of `width` values at `places`. All of them, if there are no places or no values.
std::vector<float> RowsAt(const std::vector<float>& values, std::size_t width,
                          const std::vector<std::uint16_t>& places) {
  if (places.empty() || values.empty()) return values;
  std::vector<float> rows;
  rows.reserve(places.size() * width);
  for (const std::size_t place : places) {
    rows.insert(rows.end(), &values[place * width], &values[place * width] + width);
  }
  return rows;
}

}  // namespace

SearchGather::SearchGather(SearchPlan plan, rpc::Call call, SearchEngine& engine,
                           WorkerPool& lookups, const SearchCounters& counters)
    : plan_(std::move(plan)),
      call_(std::move(call)),
      engine_(engine),
      lookups_(lookups),
      counters_(counters),
      string_ids_(!plan_.shards.empty() && plan_.shards[0].view->schema.id_type == IdType::kString),
      queries_(plan_.query_count) {}

void SearchGather::Fail(std::int32_t shard, const Status& error) {
  const MutexLock lock(mutex_);
  if (std::ranges::count(reply_.failures, shard, &api::ShardFailure::shard) > 0) return;
  api::ShardFailure& failure = reply_.failures.emplace_back();
  failure.shard = shard;
  failure.code = ToApi(error.code());
  failure.message = error.message();
}

void SearchGather::Start() {
  for (const SearchPlan::Shard& shard : plan_.shards) {
    const Status status = AddSources(shard);
    if (!status.ok()) Fail(shard.number, status);
  }
  SendWave(true);
}

Status SearchGather::AddSources(const SearchPlan::Shard& shard) {
  bool first = !shard.follows;
  for (const store::Part& part : shard.view->parts) {
    if (plan_.filter) RETURN_IF_ERROR(plan_.options.CheckDeadline());
    ASSIGN_OR_RETURN(std::shared_ptr<const RowSet> eligible, part.EligibleRows(filter()));
    if (eligible->count() == 0) continue;
    if (eligible->count() == eligible->size()) eligible.reset();
    has_second_wave_ |= !first;
    sources_.push_back({&shard, &part, std::move(eligible), std::exchange(first, false)});
  }
  // A larger memtable gains more from the first wave's bounds than it loses by waiting for them.
  constexpr std::size_t kMostPointsInFirstWave = 256;
  const std::size_t points = shard.view->memtable->points().size();
  if (points == 0) return {};
  first |= !shard.follows && points <= kMostPointsInFirstWave;
  has_second_wave_ |= !first;
  sources_.push_back({&shard, nullptr, nullptr, first});
  return {};
}

void SearchGather::SendWave(bool first) {
  const std::vector<float> all_bounds =
      first && std::isinf(plan_.max_distance) ? plan_.bounds : Bounds();
  outstanding_ = 1;
  for (const Source& source : sources_) {
    if (source.first_wave != first) continue;
    ++outstanding_;
    const std::vector<float> bounds = RowsAt(all_bounds, 1, source.shard->places);
    if (source.part == nullptr) {
      const Status queued = lookups_.Submit(
          [self = shared_from_this(), &source, bounds] { self->SearchMemtable(source, bounds); });
      if (!queued.ok()) Add(source, queued);
      continue;
    }
    SearchTask task{.segment = source.part->segment->index(),
                    .queries = QueriesOf(source),
                    .options = plan_.options,
                    .bounds = bounds};
    task.options.eligible = source.eligible;
    task.options.estimate_distances = source.shard->estimate_distances;
    task.done = [self = shared_from_this(), &source](Result<std::vector<QueryResult>> results) {
      if (source.part->segment->NoteDamage(results.status()).ok()) self->counters_.Add(*results);
      self->Add(source, std::move(results));
    };
    engine_.Submit(std::move(task));
  }
  Release();
}

std::vector<float> SearchGather::Bounds() const {
  constexpr double kLargest = std::numeric_limits<float>::max();
  const auto farthest =
      std::isinf(plan_.max_distance)
          ? static_cast<float>(plan_.max_distance)
          : static_cast<float>(std::clamp(plan_.max_distance, -kLargest, kLargest));
  std::vector<float> bounds;
  bounds.reserve(queries_.size());
  for (const Query& query : queries_) {
    bounds.push_back(query.found.size() < plan_.options.k ? farthest
                                                          : query.found.back().hit.distance);
  }
  for (std::size_t i = 0; i < plan_.bounds.size(); ++i) {
    bounds[i] = std::min(bounds[i], plan_.bounds[i]);
  }
  return bounds;
}

std::vector<float> SearchGather::QueriesOf(const Source& source) const {
  return RowsAt(plan_.queries, plan_.queries.size() / plan_.query_count, source.shard->places);
}

void SearchGather::SearchMemtable(const Source& source, std::span<const float> bounds) {
  MarkSearchThread();
  const store::View& view = *source.shard->view;
  std::vector<QueryResult> results;
  const Status status = CatchExceptions([&]() -> Status {
    RETURN_IF_ERROR(plan_.options.CheckDeadline());
    for (std::vector<Hit>& hits :
         view.memtable->Search(view.schema, QueriesOf(source), plan_.options.k, filter(), bounds)) {
      results.push_back({.hits = std::move(hits)});
    }
    return {};
  });
  if (!status.ok()) return Add(source, status);
  Add(source, std::move(results));
}

void SearchGather::Add(const Source& source, Result<std::vector<QueryResult>> results) {
  if (!results.ok()) {
    Fail(source.shard->number, results.status());
    return Release();
  }
  {
    const MutexLock lock(mutex_);
    const std::vector<std::uint16_t>& places = source.shard->places;
    for (std::size_t i = 0; i < results->size(); ++i) {
      const QueryResult& result = (*results)[i];
      Query& query = queries_[places.empty() ? i : places[i]];
      std::vector<Found>& found = query.found;
      query.pages_read += result.pages_read;
      query.estimated |= result.estimated;
      const auto before = std::ssize(found);
      found.reserve(found.size() + result.hits.size());
      for (const Hit& hit : result.hits) {
        if (hit.distance <= plan_.max_distance) found.push_back({hit, &source});
      }
      if (before > 0)
        std::ranges::inplace_merge(found, found.begin() + before, std::less(), &Found::hit);
      // A point that is migrating is in two shards for a moment.
      if (before > 0 && !string_ids_ && plan_.shards.size() > 1) {
        KeepFirstOfEach(found, [](const Found& one) { return one.hit.id; });
      }
      std::size_t kept = std::min<std::size_t>(plan_.options.k, found.size());
      while (string_ids_ && kept < found.size() &&
             found[kept].hit.distance == found[kept - 1].hit.distance) {
        ++kept;
      }
      found.resize(kept);
    }
  }
  Release();
}

void SearchGather::Release() {
  if (--outstanding_ > 0) return;
  if (std::exchange(has_second_wave_, false)) return SendWave(false);
  const auto has_details = [&](const Source& source) {
    return string_ids_ || (plan_.with_payloads && source.part != nullptr &&
                           source.part->segment->entry().has_payloads);
  };
  if (std::ranges::none_of(sources_, has_details)) return Reply();
  const Status queued = lookups_.Submit([self = shared_from_this()] { self->Reply(); });
  if (!queued.ok()) call_.Fail(queued);
}

Status SearchGather::AddDetails(const Query& query, MergedResults::Query& out,
                                std::size_t& reply_bytes) const {
  std::vector<std::pair<Hit, store::Point>> described;
  for (const auto& [hit, source] : query.found) {
    store::Point& point = described.emplace_back(hit, store::Point()).second;
    if (source->part != nullptr) {
      ASSIGN_OR_RETURN(point, source->part->segment->Describe(hit.id, plan_.with_payloads));
    } else {
      const store::Memtable& memtable = *source->shard->view->memtable;
      const store::Point& in_memtable =
          string_ids_ ? *memtable.points()[hit.id] : *memtable.Find(KeyOfNumber(hit.id));
      point.key = in_memtable.key;
      if (plan_.with_payloads) point.payload = in_memtable.payload;
    }
    if (described.size() <= plan_.options.k) reply_bytes += point.key.size() + point.payload.size();
    if (reply_bytes > kMaxFrameBytes) {
      return Error(Code::kLimitExceeded,
                   "the hits' ids and payloads are past the frame limit of {} bytes: ask for fewer "
                   "at a time",
                   kMaxFrameBytes);
    }
  }
  std::ranges::sort(described, {}, [](const auto& entry) {
    return std::tie(entry.first.distance, entry.second.key);
  });
  if (plan_.shards.size() > 1) {
    KeepFirstOfEach(described, [](const auto& entry) { return entry.second.key; });
  }
  described.resize(std::min<std::size_t>(described.size(), plan_.options.k));
  for (auto& [hit, point] : described) {
    out.hits.push_back(hit);
    out.details.push_back({std::move(point.key), std::move(point.payload)});
  }
  return {};
}

void SearchGather::Reply() {
  MergedResults merged(queries_.size(), plan_.options.k);
  std::size_t reply_bytes = 0;
  for (std::size_t i = 0; i < queries_.size(); ++i) {
    const Query& query = queries_[i];
    MergedResults::Query out{.pages_read = query.pages_read, .estimated = query.estimated};
    if (string_ids_ || plan_.with_payloads) {
      const Status described = AddDetails(query, out, reply_bytes);
      if (!described.ok()) return call_.Fail(described);
    } else {
      out.hits.reserve(query.found.size());
      for (const Found& found : query.found) out.hits.push_back(found.hit);
    }
    merged.Add(i, std::move(out));
  }
  reply_.results = merged.Pack();
  call_.Reply(reply_);
}

}  // namespace gorgeous::node
