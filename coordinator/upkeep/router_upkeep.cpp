#include "coordinator/upkeep/router_upkeep.h"

#include <algorithm>
#include <cmath>

#include "common/process/log.h"
#include "common/vector/distance.h"
#include "coordinator/catalog/collection_edits.h"
#include "coordinator/placement/router/router_update.h"
#include "coordinator/query/shard_reads.h"
#include "coordinator/upkeep/relocation.h"
#include "thrift/vectors.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;

// A collection gets its first router at this many points, or at this many a shard if that is more.
constexpr std::uint64_t kPointsForFirstRouter = 4096;
constexpr std::uint64_t kPointsPerShardForFirstRouter = 512;

// A router is updated once one in this many points has changed: the first while writes go on, and
// the second once they pause.
constexpr std::uint64_t kPointsPerChangeWhileWritten = 3;
constexpr std::uint64_t kPointsPerChangeInPause = 16;
constexpr std::uint64_t kLeastChanges = 256;
constexpr Clock::duration kPauseInWrites = 2s;
// An update is followed by a rest of this many times its length, however fast points change.
constexpr int kRestPerUpdate = 2;
// Each failure in a row doubles the rest. A relocation that fails has held up clients meanwhile.
constexpr Clock::duration kLeastRestAfterFailure = 10s;
constexpr Clock::duration kMostRestAfterFailure = 10min;

constexpr std::size_t kProbesPerSearch = 64;
// A probe's neighbours only show which shards matter, so a few of them may be wrong.
constexpr double kRecallOfProbes = 0.9;

// Gives a probe the hits of a search for it. One that stands for a new query loses its own point.
void TakeNeighbours(Metric metric, const MergedResults::Query& found, RouterProbe& probe) {
  constexpr float kRounding = 1e-3F;
  for (std::size_t i = 0; i < found.details.size(); ++i)
    probe.neighbours.push_back({found.hits[i].distance, found.details[i].shard});
  if (probe.kind != RouterProbe::Kind::kHeldOut || probe.neighbours.empty()) return;
  auto itself = probe.neighbours.begin();
  if (metric == Metric::kInnerProduct) {
    const float own = SquaredNorm(probe.vector);
    const auto error_of = [own](const RouterProbe::Neighbour& each) {
      return std::abs(each.distance + own);
    };
    itself = std::ranges::min_element(probe.neighbours, {}, error_of);
    if (error_of(*itself) > kRounding * own) return;
  }
  probe.neighbours.erase(itself);
}

Task<Status> FindNeighbours(OwnSearches& searches, const CollectionPtr& collection,
                            std::span<RouterProbe> probes) {
  const SampledQuery::Settings settings{Calibration::kMeasuredK.back() + 1, kRecallOfProbes};
  const RecallCorrection none;
  while (!probes.empty()) {
    const std::span<RouterProbe> some = probes.first(std::min(probes.size(), kProbesPerSearch));
    probes = probes.subspan(some.size());
    std::vector<float> queries;
    for (const RouterProbe& probe : some)
      queries.insert(queries.end(), probe.vector.begin(), probe.vector.end());
    CO_ASSIGN_OR_RETURN(const std::vector<OwnSearches::Answer> answers,
                        co_await searches.Search(collection, settings, queries,
                                                 OwnSearches::Mode::kEveryShard, none));
    for (std::size_t i = 0; i < some.size(); ++i)
      TakeNeighbours(collection->space.metric, answers[i].found, some[i]);
  }
  co_return Status();
}

// Reads every `stride`-th vector of one shard, and its sample queries if they are wanted.
Task<Result<internal::SampleVectorsReply>> SampleShard(const Cluster& cluster,
                                                       CollectionPtr collection,
                                                       std::uint32_t shard, std::uint64_t stride,
                                                       bool with_queries) {
  const std::size_t vector_bytes = collection->space.vector_bytes();
  internal::SampleVectorsReply all;
  std::string& vectors = all.vectors;
  while (true) {
    internal::SampleVectorsRequest request;
    request.shards.push_back(VersionOf(*collection, shard));
    request.first = static_cast<std::int64_t>(vectors.size() / vector_bytes * stride);
    request.with_sample_queries = with_queries && vectors.empty();
    request.stride = static_cast<std::int64_t>(stride);
    const CallLimits limits = cluster.nodes.UsualLimits();
    CO_ASSIGN_OR_RETURN(const auto replies,
                        co_await ReadShards(cluster, collection, request, limits));
    if (replies.empty() || replies[0].vectors.empty()) co_return all;
    if (replies[0].vectors.size() % vector_bytes != 0)
      co_return Status(Code::kInternal, "bad reply: its vectors are malformed");
    vectors += replies[0].vectors;
    all.sample_queries += replies[0].sample_queries;
  }
}

}  // namespace

RouterUpkeep::RouterUpkeep(const Cluster& cluster, Searcher& searcher, WriteSequencers& sequencers,
                           Activities& activities, Metrics& metrics)
    : cluster_(cluster),
      searcher_(searcher),
      sequencers_(sequencers),
      activities_(activities),
      updates_(metrics.AddCounter("gorgeous_router_updates_total",
                                  "Routers brought up to date with their collections' points.")) {}

Status RouterUpkeep::CheckNotStopping() const {
  return is_stopping_ ? Status(Code::kUnavailable, "the coordinator is stopping") : Status();
}

// It also notes what has happened since the last tick.
bool RouterUpkeep::IsDue(const ClusterView& view, const Collection& collection, Watch& watch,
                         const NodeStates& nodes) {
  const Clock::time_point now = cluster_.runtime.Now();
  const std::shared_ptr<Activity> activity = activities_.Of(collection);
  const std::uint64_t count = activity->points_changed;
  if (std::exchange(watch.changed_lately, count) != count) watch.written_at = now;
  // A router that a job has learned knows the points of about when that began.
  if (std::exchange(watch.router_id, collection.router_id) != collection.router_id)
    watch.changed_at_router = std::max(watch.changed_at_router, watch.changed_before_job);
  if (!CheckIdle(view, collection.name).ok()) return false;
  watch.changed_before_job = count;
  const auto is_served = [&](const Shard& shard) { return HasLiveReplica(shard, nodes); };
  if (now < watch.not_before || !std::ranges::all_of(collection.shards, is_served)) return false;
  if (collection.relocating) return true;

  const std::uint64_t points = ReportedPoints(collection, nodes);
  if (collection.placed_by_id()) {
    // One that nobody writes stays as it is, such as one that an earlier release has filled.
    return count > 0 && points <= kMaxPointsToRelocate &&
           points >= std::max({kPointsForFirstRouter,
                               kPointsPerShardForFirstRouter * collection.shards.size(),
                               2 * watch.points_without_router});
  }
  // The sizes show the changes that were not counted: those by imports, or before a restart.
  const std::uint64_t rows = collection.router->rows();
  const std::uint64_t changed =
      std::max(count - watch.changed_at_router, std::max(points, rows) - std::min(points, rows));
  const bool pauses = now >= watch.written_at + kPauseInWrites;
  const std::uint64_t points_per_change =
      pauses ? kPointsPerChangeInPause : kPointsPerChangeWhileWritten;
  const bool has_drifted =
      changed >= std::max(kLeastChanges, std::min(points, rows) / points_per_change);
  return (has_drifted || activity->has_new_sample_queries) &&
         RouterUpdate::SampleRows({collection.space, collection.router->shards(), points}) > 0;
}

void RouterUpkeep::Tick() {
  if (!cluster_.catalog.CheckCurrent().ok()) return;
  MutexLock lock(mutex_);
  const ClusterViewPtr view = cluster_.catalog.view();
  EraseDropped(*view, watches_);
  std::optional<NodeStates> nodes;
  CollectionPtr longest_due;
  for (const auto& [name, collection] : view->collections()) {
    if (collection->partitioning != Partitioning::kSimilarity || collection->shards.size() < 2)
      continue;
    if (!nodes) nodes = cluster_.membership.States();
    Watch& watch = watches_[collection->id];
    if (IsDue(*view, *collection, watch, *nodes) &&
        (!longest_due || watch.not_before < watches_[longest_due->id].not_before)) {
      longest_due = collection;
    }
  }
  if (!longest_due || std::exchange(is_running_, true)) return;
  lock.unlock();
  cluster_.runtime.Spawn(Run(longest_due));
}

Task<> RouterUpkeep::Run(CollectionPtr collection) {
  const Clock::time_point began_at = cluster_.runtime.Now();
  const Status outcome = co_await Catching(TakeNextStep(collection));
  if (!outcome.ok() && !is_stopping_)
    LogInfo("the router of '{}' stays as it is for now: {}", collection->name, outcome.message());
  const MutexLock lock(mutex_);
  is_running_ = false;
  Watch& watch = watches_[collection->id];
  watch.rest_after_failure =
      outcome.ok()
          ? Clock::duration()
          : std::clamp(2 * watch.rest_after_failure, kLeastRestAfterFailure, kMostRestAfterFailure);
  const Clock::time_point now = cluster_.runtime.Now();
  watch.not_before = now + watch.rest_after_failure;
  if (!collection->placed_by_id() && !collection->relocating)
    watch.not_before += kRestPerUpdate * (now - began_at);
}

Task<Status> RouterUpkeep::TakeNextStep(const CollectionPtr& collection) {
  if (collection->placed_by_id()) co_return co_await LearnFirstRouter(collection);
  if (!collection->relocating) co_return co_await UpdateRouter(collection);
  const std::shared_ptr<WriteSequencer> sequencer = sequencers_.Of(*collection);
  const std::shared_ptr<Activity> activity = activities_.Of(*collection);
  const std::function<Status()> check = [this] { return CheckNotStopping(); };
  CO_RETURN_IF_ERROR(co_await Relocate(cluster_, *sequencer, *activity, check));
  LogInfo("the points of '{}' have moved to where its router places them", collection->name);
  co_return Status();
}

Task<Status> RouterUpkeep::LearnFirstRouter(const CollectionPtr& collection) {
  CO_ASSIGN_OR_RETURN(const Sampled sample, co_await Sample(collection, RouterBuilder::SampleRows));
  std::shared_ptr<const Router> router;
  const std::function<Status()> learn = [&] {
    ASSIGN_OR_RETURN(
        const auto builder,
        RouterBuilder::Learn(sample.options, std::as_bytes(std::span(sample.vectors))));
    if (!builder) return Status();
    // The sample stands in for the collection, which only makes the calibration more careful.
    std::vector<std::uint32_t> shards(sample.shards.size());
    std::vector<float> rows(shards.size() * collection->space.dimension);
    ToFloats(collection->space.type, reinterpret_cast<const std::byte*>(sample.vectors.data()),
             rows);
    RETURN_IF_ERROR(builder->Place(rows, shards));
    router = builder->Finish();
    return Status();
  };
  CO_RETURN_IF_ERROR(co_await Offload(cluster_.runtime, Pool::kLearning, collection->id, learn));
  if (router) co_return co_await Publish(*collection, router, sample);
  const MutexLock lock(mutex_);
  watches_[collection->id].points_without_router = sample.options.rows;
  co_return Status();
}

Task<Status> RouterUpkeep::UpdateRouter(const CollectionPtr& collection) {
  CO_ASSIGN_OR_RETURN(const Sampled sample, co_await Sample(collection, RouterUpdate::SampleRows));
  RouterUpdate update;
  const std::function<Status()> learn = [&] {
    RouterBuilder::Options options = sample.options;
    options.sample_queries = sample.queries;
    ASSIGN_OR_RETURN(update,
                     RouterUpdate::Learn(options, *collection->router,
                                         std::as_bytes(std::span(sample.vectors)), sample.shards));
    return Status();
  };
  CO_RETURN_IF_ERROR(co_await Offload(cluster_.runtime, Pool::kLearning, collection->id, learn));
  OwnSearches searches(cluster_, searcher_);
  CO_RETURN_IF_ERROR(co_await FindNeighbours(searches, collection, update.probes()));
  std::shared_ptr<const Router> router;
  const std::function<Status()> finish = [&] {
    router = update.Finish();
    return Status();
  };
  CO_RETURN_IF_ERROR(co_await Offload(cluster_.runtime, Pool::kPoints, collection->id, finish));
  CO_RETURN_IF_ERROR(co_await Publish(*collection, router, sample));
  activities_.Of(*collection)->has_new_sample_queries = false;
  updates_.Add(1);
  co_return Status();
}

Task<Result<RouterUpkeep::Sampled>> RouterUpkeep::Sample(const CollectionPtr& collection,
                                                         RowsWanted rows_wanted) {
  constexpr std::uint32_t kShardsAtOnce = 4;
  const auto shards = static_cast<std::uint32_t>(collection->shards.size());
  Sampled sample{.options = {collection->space, shards},
                 .points_changed = activities_.Of(*collection)->points_changed};
  // Searches ask more shards until it ends.
  sample.options.urgency = Urgency::kHigh;
  sample.options.progress = [this](double) { return CheckNotStopping(); };
  // The nodes' reports may lag behind a burst of writes.
  internal::CountShardsRequest count = OfEveryShard(*collection, internal::CountShardsRequest());
  const CallLimits limits = cluster_.nodes.UsualLimits();
  CO_ASSIGN_OR_RETURN(const auto counts, co_await ReadShards(cluster_, collection, count, limits));
  for (const internal::CountShardsReply& reply : counts) sample.options.rows += reply.points;
  const std::uint64_t wanted = rows_wanted(sample.options);
  if (wanted == 0)
    co_return Status(Code::kFailedPrecondition, "its points are too few for its shards");
  const std::uint64_t stride = (sample.options.rows + wanted - 1) / wanted;

  for (std::uint32_t first = 0; first < shards; first += kShardsAtOnce) {
    std::vector<Future<Result<internal::SampleVectorsReply>>> reads;
    for (std::uint32_t shard = first; shard < std::min(shards, first + kShardsAtOnce); ++shard)
      reads.push_back(StartTask(cluster_.runtime, SampleShard(cluster_, collection, shard, stride,
                                                              sample.queries.empty())));
    for (std::uint32_t i = 0; i < reads.size(); ++i) {
      CO_ASSIGN_OR_RETURN(const internal::SampleVectorsReply read, co_await reads[i].Get());
      sample.vectors += read.vectors;
      if (!read.sample_queries.empty()) sample.queries = UnpackFloats(read.sample_queries);
      sample.shards.resize(sample.vectors.size() / collection->space.vector_bytes(), first + i);
    }
  }
  co_return sample;
}

// No write may be under way, since one that was planned by id would not look for its points in
// other shards.
Task<Status> RouterUpkeep::Publish(const Collection& collection,
                                   const std::shared_ptr<const Router>& router,
                                   const Sampled& sample) {
  const std::int64_t router_id = cluster_.runtime.RandomId();
  const std::function<Status()> replace = [&] {
    return ReplaceRouter(cluster_.catalog, collection, router_id, router);
  };
  const std::shared_ptr<WriteSequencer> sequencer = sequencers_.Of(collection);
  const ExclusiveLock writer = co_await sequencer->LockExclusively();
  CO_RETURN_IF_ERROR(CheckNotStopping());
  CO_RETURN_IF_ERROR(co_await cluster_.WriteCatalog(replace));
  LogInfo("'{}' has a new router, of {} centroids for {} points", collection.name,
          router->centroids(), sample.options.rows);
  const MutexLock lock(mutex_);
  Watch& watch = watches_[collection.id];
  watch.router_id = router_id;
  watch.changed_at_router = sample.points_changed;
  co_return Status();
}

}  // namespace gorgeous::coordinator
