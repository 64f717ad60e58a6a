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

// A segment is minor if its shard's largest has this many times its rows.
constexpr std::uint32_t kMinorSegmentDivisor = 4;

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

bool SearchGather::HasFailed(std::int32_t shard) const {
  return std::ranges::count(reply_.failures, shard, &api::ShardFailure::shard) > 0;
}

void SearchGather::Fail(std::int32_t shard, const Status& error) {
  const MutexLock lock(mutex_);
  if (HasFailed(shard)) return;
  api::ShardFailure& failure = reply_.failures.emplace_back();
  failure.shard = shard;
  failure.code = ToApi(error.code());
  failure.message = error.message();
}

void SearchGather::Start() {
  for (const SearchPlan::Shard& shard : plan_.shards) {
    const Status status = CatchExceptions([&] { return AddSources(shard); });
    if (!status.ok()) Fail(shard.number, status);
  }
  DropFailedShards();
  SendWaves();
}

Status SearchGather::AddSources(const SearchPlan::Shard& shard) {
  std::vector<Source> segments;
  for (const store::Part& part : shard.view->parts) {
    if (plan_.filter) RETURN_IF_ERROR(plan_.options.deadline.Check());
    ASSIGN_OR_RETURN(std::shared_ptr<const RowSet> eligible,
                     part.EligibleRows(filter(), plan_.options.deadline));
    if (eligible->count() == 0) continue;
    if (eligible->count() == eligible->size()) eligible.reset();
    segments.push_back({&shard, &part, std::move(eligible), !shard.follows && segments.empty()});
  }
  const std::size_t queries = shard.places.empty() ? plan_.query_count : shard.places.size();
  if (segments.size() > 1) JoinSegments(segments, queries);
  std::ranges::move(segments, std::back_inserter(sources_));
  // A larger memtable gains more from the first wave's bounds than it loses by waiting for them.
  constexpr std::size_t kMostPointsInFirstWave = 256;
  const std::size_t points = shard.view->memtable->points().size();
  if (!plan_.measures) shard.view->search_load->Count(queries, points);
  if (points == 0) return {};
  const bool first = !shard.follows && (segments.empty() || points <= kMostPointsInFirstWave);
  sources_.push_back({&shard, nullptr, nullptr, first});
  return {};
}

void SearchGather::JoinSegments(std::span<Source> segments, std::size_t queries) const {
  Source& leader = segments.front();
  const Segment& largest = *leader.part->segment->index();
  for (Source& source : segments.subspan(1)) {
    source.is_minor =
        source.part->live->count() <= leader.part->live->count() / kMinorSegmentDivisor;
    const Segment& index = *source.part->segment->index();
    if (index.quantizer_identity() != largest.quantizer_identity()) continue;
    if (CanAccompany(largest, index, plan_.options) && leader.companions < Companion::kMaxPerTask) {
      source.first_wave = leader.first_wave;
      std::swap(source, segments[++leader.companions]);
      continue;
    }
    if (!leader.preparation) leader.preparation = SharePreparation(largest, queries);
    source.preparation = leader.preparation;
  }
}

bool SearchGather::DropFailedShards() {
  if (reply_.failures.empty()) return false;
  const auto failed = [this](const Source& source) { return HasFailed(source.shard->number); };
  const bool tainted = std::ranges::any_of(
      sources_, [&](const Source& source) { return source.gave_hits && failed(source); });
  // Hits point into `sources_`, so it may change only if there are none, or if they go too.
  if (!tainted && std::ranges::any_of(sources_, &Source::gave_hits)) return false;
  std::erase_if(sources_, failed);
  for (Source& source : sources_) source.gave_hits = false;
  for (Query& query : queries_) query = {.pages_read = query.pages_read};
  return tainted;
}

void SearchGather::SendWaves() {
  has_second_wave_ = !std::ranges::all_of(sources_, &Source::first_wave);
  SendWave(true);
}

void SearchGather::SendWave(bool first) {
  const std::vector<float> all_bounds =
      first && std::isinf(plan_.max_distance) ? plan_.bounds : Bounds();
  outstanding_ = 1;
  for (std::size_t i = 0; i < sources_.size();) {
    Source& source = sources_[i];
    i += 1 + source.companions;
    if (source.first_wave != first) continue;
    ++outstanding_;
    const std::vector<float> bounds = RowsAt(all_bounds, 1, source.shard->places);
    if (source.part == nullptr) {
      const Status queued = lookups_.Submit(
          plan_.collection,
          [self = shared_from_this(), &source, bounds] { self->SearchMemtable(source, bounds); });
      if (!queued.ok()) Add(source, queued);
    } else {
      SearchSegment(source, bounds);
    }
  }
  Release();
}

void SearchGather::SearchSegment(Source& source, const std::vector<float>& bounds) {
  SearchTask task{.segment = source.part->segment->index(),
                  .queries = QueriesOf(source),
                  .options = plan_.options,
                  .bounds = bounds,
                  .key = plan_.collection,
                  .cost = plan_.cost,
                  .preparation = source.preparation};
  task.may_share_wake_up = plan_.cost == Cost::kCheap && sources_.size() == 1 + source.companions;
  task.options.bound_ends_walk = source.is_minor;
  task.options.eligible = source.eligible;
  task.options.estimate_distances = source.shard->estimate_distances;
  for (const Source& companion : std::span(&source + 1, source.companions)) {
    const store::StoredSegment& segment = *companion.part->segment;
    task.companions.push_back(
        {segment.index(), companion.eligible, segment.OverlayOver(*task.segment)});
  }
  task.done = [self = shared_from_this(), &source,
               bounds](Result<std::vector<QueryResult>> results) {
    if (source.companions > 0 && db::IsDamage(results.status()))
      return self->SearchApart(source, bounds);
    if (source.part->segment->NoteDamage(results.status()).ok() && !self->plan_.measures)
      self->counters_.Add(*results, 1 + source.companions);
    self->Add(source, std::move(results));
  };
  engine_.Submit(std::move(task));
}

void SearchGather::SearchApart(Source& source, const std::vector<float>& bounds) {
  const std::size_t companions = std::exchange(source.companions, 0);
  outstanding_ += 1 + companions;
  for (Source& each : std::span(&source, 1 + companions)) SearchSegment(each, bounds);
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

void SearchGather::SearchMemtable(Source& source, std::span<const float> bounds) {
  MarkSearchThread();
  const store::View& view = *source.shard->view;
  std::vector<QueryResult> results;
  const Status status = CatchExceptions([&]() -> Status {
    RETURN_IF_ERROR(plan_.options.deadline.Check());
    ASSIGN_OR_RETURN(std::vector<std::vector<Hit>> found,
                     view.memtable->Search(view.schema, QueriesOf(source), plan_.options.k,
                                           filter(), bounds, plan_.options.deadline));
    for (std::vector<Hit>& hits : found) results.push_back({.hits = std::move(hits)});
    return {};
  });
  if (!status.ok()) return Add(source, status);
  Add(source, std::move(results));
}

void SearchGather::Add(Source& source, Result<std::vector<QueryResult>> results) {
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
      query.unfamiliar |= result.unfamiliar;
      reply_.codes_scored += result.codes_scored;
      const auto before = std::ssize(found);
      found.reserve(found.size() + result.hits.size());
      for (std::size_t place = 0; place < result.hits.size(); ++place) {
        Source* from = &source + (result.segment_of_hit.empty() ? 0 : result.segment_of_hit[place]);
        from->gave_hits = true;
        if (result.hits[place].distance <= plan_.max_distance)
          found.push_back({result.hits[place], from});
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
  if (DropFailedShards()) return SendWaves();
  if (std::exchange(has_second_wave_, false)) return SendWave(false);
  const auto needs_lookups = [&](const Source& source) {
    return HasDetails(source) && (source.part != nullptr || string_ids_ || plan_.measures);
  };
  if (std::ranges::none_of(sources_, needs_lookups)) return Reply();
  const Status queued =
      lookups_.Submit(plan_.collection, [self = shared_from_this()] { self->Reply(); });
  if (!queued.ok()) call_.Fail(queued);
}

bool SearchGather::HasDetails(const Source& source) const {
  return string_ids_ || plan_.measures ||
         (plan_.with_payloads &&
          (source.part == nullptr || source.part->segment->entry().has_payloads));
}

Status SearchGather::Describe(const Source& source, const Query& query,
                              std::vector<store::Point>& points,
                              const std::function<Status(std::size_t)>& take) const {
  std::vector<std::size_t> places;
  for (std::size_t place = 0; place < query.found.size(); ++place) {
    if (query.found[place].source == &source) places.push_back(place);
  }
  const auto fill = [&](std::size_t index, std::string_view key, std::string_view payload) {
    points[places[index]].key = key;
    if (plan_.with_payloads) points[places[index]].payload = payload;
    return take(places[index]);
  };
  if (source.part == nullptr) {
    const store::Memtable& memtable = *source.shard->view->memtable;
    for (std::size_t i = 0; i < places.size(); ++i) {
      const std::int64_t id = query.found[places[i]].hit.id;
      const store::Point& point =
          string_ids_ ? *memtable.points()[id] : *memtable.Find(KeyOfNumber(id));
      RETURN_IF_ERROR(fill(i, point.key, point.payload));
    }
    return {};
  }
  std::ranges::sort(places, {}, [&](std::size_t place) { return query.found[place].hit.vertex; });
  std::vector<segment::RowAddress> rows;
  rows.reserve(places.size());
  for (const std::size_t place : places)
    rows.push_back({query.found[place].hit.id, query.found[place].hit.vertex});
  return source.part->segment->Read(rows, plan_.with_payloads, fill);
}

Status SearchGather::AddDetails(const Query& query, MergedResults::Query& out,
                                std::size_t& reply_bytes, WorkSlicer& slicer) {
  std::vector<store::Point> points(query.found.size());
  Status stopped;
  const std::function<Status(std::size_t)> take = [&](std::size_t place) {
    if (place < plan_.options.k)
      reply_bytes += points[place].key.size() + points[place].payload.size();
    if (!slicer.Continue(WorkSlicer::kStepsPerLookup)) stopped = slicer.status();
    if (reply_bytes > kMaxFrameBytes) {
      stopped =
          Error(Code::kLimitExceeded,
                "the hits' ids and payloads are past the frame limit of {} bytes: ask for fewer "
                "at a time",
                kMaxFrameBytes);
    }
    return stopped;
  };
  std::vector<const Source*> sources;
  for (const Found& found : query.found) {
    const Source& source = *found.source;
    if (std::ranges::count(sources, &source) > 0 || HasFailed(source.shard->number)) continue;
    sources.push_back(&source);
    const Status read = Describe(source, query, points, take);
    RETURN_IF_ERROR(stopped);
    if (!read.ok()) Fail(source.shard->number, read);
  }
  std::vector<std::pair<Found, store::Point>> described;
  described.reserve(points.size());
  for (std::size_t place = 0; place < points.size(); ++place) {
    const Found& found = query.found[place];
    if (!HasFailed(found.source->shard->number))
      described.emplace_back(found, std::move(points[place]));
  }
  std::ranges::sort(described, {}, [](const auto& entry) {
    return std::tie(entry.first.hit.distance, entry.second.key);
  });
  if (plan_.shards.size() > 1) {
    KeepFirstOfEach(described, [](const auto& entry) { return entry.second.key; });
  }
  described.resize(std::min<std::size_t>(described.size(), plan_.options.k));
  for (auto& [found, point] : described) {
    out.hits.push_back(found.hit);
    out.details.push_back({std::move(point.key), std::move(point.payload),
                           static_cast<std::uint16_t>(found.source->shard->number)});
  }
  return {};
}

void SearchGather::Reply() {
  MergedResults merged(queries_.size(), plan_.options.k);
  std::size_t reply_bytes = 0;
  WorkSlicer slicer(plan_.options.deadline);
  for (std::size_t i = 0; i < queries_.size(); ++i) {
    const Query& query = queries_[i];
    MergedResults::Query out{.pages_read = query.pages_read,
                             .estimated = query.estimated,
                             .unfamiliar = query.unfamiliar};
    if (std::ranges::any_of(query.found,
                            [this](const Found& found) { return HasDetails(*found.source); })) {
      const Status described = AddDetails(query, out, reply_bytes, slicer);
      if (!described.ok()) return call_.Fail(described);
    } else {
      out.hits.reserve(query.found.size());
      for (const Found& found : query.found) out.hits.push_back(found.hit);
    }
    merged.Add(i, std::move(out));
  }
  if (DropFailedShards()) return SendWaves();
  reply_.results = merged.Pack();
  call_.Reply(reply_);
}

}  // namespace gorgeous::node
