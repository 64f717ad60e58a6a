#include "shard/server/builds.h"

#include <algorithm>
#include <atomic>

#include "common/base/parallel.h"
#include "common/process/crash_point.h"
#include "common/process/log.h"
#include "common/process/machine.h"
#include "common/process/random_id.h"
#include "shard/server/wire.h"
#include "thrift/convert.h"
#include "thrift/shard_limits.h"
#include "thrift/vectors.h"

namespace gorgeous::node {
namespace {

// This is above the cluster's limit on jobs, to allow for builds that have ended without this node
// having heard.
constexpr std::size_t kMaxOpenBuilds = 4 * kMaxRunningJobs;
// About the size of a reply to takeRows.
constexpr std::uint64_t kTakenBytes = 4 << 20;

internal::PartitionSize SizeOfPartition(std::int32_t partition, std::uint64_t points) {
  internal::PartitionSize size;
  size.partition = partition;
  size.points = static_cast<std::int64_t>(points);
  return size;
}

// An order to append rebuilds its shard instead if the memory budget has no room for that.
bool OnlyAppends(const internal::PartitionOrder& order, const store::StagingPartition& rows) {
  if (!order.appends || !order.__isset.shard) return order.appends;
  const Result<MemoryBudget> budget = FromApi(order.memory);
  return budget.ok() && rows.HasRoomToAppend(*budget);
}

}  // namespace

struct Builds::Build {
  internal::Envelope envelope;  // That of beginBuild.
  std::int64_t generation = 0;
  std::int64_t collection = 0;
  store::Schema schema;
  std::vector<points::FieldPath> indexed_fields;  // Those of its first source that has any.
  std::atomic<bool> cancelled = false;

  Mutex partitions_mutex;
  std::map<std::int32_t, store::StagingPartition> partitions GUARDED_BY(partitions_mutex);

  // Builds::mutex_ guards these four. An annotation cannot name another object's lock.
  bool running = false;
  bool is_last = false;
  Status error;
  internal::GetBuildReply progress;

  // Adds an empty partition if there is none with that number.
  store::StagingPartition& PartitionAt(std::int32_t number) REQUIRES(partitions_mutex) {
    return partitions.try_emplace(number, store::View{.schema = schema}).first->second;
  }
};

Builds::Builds(store::Store& store, Session& session, BuildOptions limits)
    : store_(store),
      session_(session),
      limits_(std::move(limits)),
      builder_("build", 1, kMaxOpenBuilds, {.cost = Cost::kCostly}) {}

Result<internal::BeginBuildReply> Builds::Begin(const internal::BeginBuildRequest& request) {
  if (store_.WasDropped({request.collection_id, 0, request.generation})) return store::Dropped();
  RETURN_IF_ERROR(Cancel({request.collection_id}, request.envelope));
  auto build = std::make_shared<Build>();
  build->envelope = request.envelope;
  build->generation = request.generation;
  build->collection = request.collection_id;
  ASSIGN_OR_RETURN(build->schema, SchemaOf(request.config));
  internal::BeginBuildReply reply;
  for (const internal::ShardVersion& source : request.sources) {
    const auto found = store_.Serving(KeyOfReplica(request.collection_id, source));
    RETURN_IF_ERROR(found.status().In(fmt::format("shard {}", source.shard)));
    const store::View& view = **found;
    {
      const MutexLock lock(build->partitions_mutex);
      build->partitions.emplace(source.shard, view);
    }
    if (build->indexed_fields.empty()) build->indexed_fields = view.IndexedFields();
    if (reply.sample_queries.empty()) {
      ASSIGN_OR_RETURN(const std::vector<float> queries, view.SampleQueries());
      reply.sample_queries = PackFloats(queries);
    }
    reply.partitions.push_back(SizeOfPartition(source.shard, view.points()));
    if (build->schema.id_type != IdType::kInt64) continue;
    ASSIGN_OR_RETURN(const std::optional<std::string> highest, view.HighestKey());
    if (highest && (!reply.__isset.highest_id || NumberOfKey(*highest) > reply.highest_id)) {
      reply.__set_highest_id(NumberOfKey(*highest));
    }
  }
  const MutexLock lock(mutex_);
  RETURN_IF_ERROR(session_.Check(request.envelope));
  if (builds_.size() >= kMaxOpenBuilds) {
    return Error(Code::kOverloaded, "the node has its limit of {} open builds", kMaxOpenBuilds);
  }
  builds_.emplace(request.generation, std::move(build));
  return reply;
}

Result<std::shared_ptr<Builds::Build>> Builds::Find(std::int64_t generation) const {
  const MutexLock lock(mutex_);
  const auto found = builds_.find(generation);
  if (found == builds_.end()) {
    return Status(Code::kUnavailable, "the node has lost the build, most likely in a restart");
  }
  if (session_.Check(found->second->envelope).ok()) return found->second;
  return Status(Code::kUnavailable, "the node has given up the build, since it has joined anew");
}

Result<internal::StageRowsReply> Builds::Stage(const internal::StageRowsRequest& request) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Build> build, Find(request.generation));
  const MutexLock lock(build->partitions_mutex);
  for (auto& [number, partition] : build->partitions)
    RETURN_IF_ERROR(partition.Exclude(request.replaced));
  for (const internal::PartitionRows& part : request.partitions) {
    RETURN_IF_ERROR(build->PartitionAt(part.partition)
                        .Stage(store_.storage(), part.rows.keys,
                               std::as_bytes(std::span(part.rows.vectors)), part.rows.payloads));
    CrashPoint("node-staged");
  }
  return internal::StageRowsReply();
}

Result<internal::TakeRowsReply> Builds::Take(const internal::TakeRowsRequest& request) {
  if (request.first < 0 || request.stride < 1) {
    return Status(Code::kInvalidArgument, "the first row or the stride is out of range");
  }
  ASSIGN_OR_RETURN(const std::shared_ptr<Build> build, Find(request.generation));
  const MutexLock lock(build->partitions_mutex);
  store::StagingPartition& partition = build->PartitionAt(request.partition);
  internal::TakeRowsReply reply;
  std::uint64_t next = request.first;
  for (std::uint64_t bytes = 0; next < partition.sealed_points() && bytes < kTakenBytes;
       next += request.stride) {
    ASSIGN_OR_RETURN(store::Point point, partition.Read(next));
    bytes += store::ChargeFor(point);
    if (request.sampling) {
      reply.rows.vectors += point.vector;
    } else {
      AppendTo(reply.rows, std::move(point));
    }
  }
  if (!request.sampling && next >= partition.sealed_points()) partition.DropSealed();
  return reply;
}

Result<internal::StartBuildReply> Builds::Start(const internal::StartBuildRequest& request) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Build> build, Find(request.generation));
  const MutexLock lock(mutex_);
  RETURN_IF_ERROR(builder_.Submit([this, build, request] { Run(*build, request); }));
  build->is_last = request.is_last;
  build->progress = {};
  build->progress.step = "waiting for another build";
  return internal::StartBuildReply();
}

void Builds::Run(Build& build, const internal::StartBuildRequest& request) {
  {
    const MutexLock lock(mutex_);
    if (build.cancelled) return;
    build.running = true;
    build.progress.step = "gathering rows";
  }
  if (request.is_last) {
    const MutexLock lock(build.partitions_mutex);
    std::erase_if(build.partitions, [&](const auto& entry) {
      return std::ranges::count(request.orders, entry.first,
                                &internal::PartitionOrder::partition) == 0;
    });
  }
  const Status status = CatchExceptions([&]() -> Status {
    RETURN_IF_ERROR(store::CheckFreeSpaceToBuild(store_.storage(), BytesNeeded(build, request)));
    for (const internal::PartitionOrder& order : request.orders) {
      const Result<std::uint64_t> points = ExecuteOrder(build, order, request);
      RETURN_IF_ERROR(points.status().In(
          fmt::format("shard {}", order.__isset.shard ? order.shard : order.partition)));
      const MutexLock lock(mutex_);
      build.progress.finished.push_back(SizeOfPartition(order.partition, *points));
    }
    return {};
  });
  if (!status.ok()) LogWarning("generation {}: {}", FormatId(build.generation), status.message());
  ReleaseFreeMemory();
  const MutexLock lock(mutex_);
  build.error = status;
  build.running = false;
  build.progress.done = true;
  run_ended_.notify_all();
}

// Estimates the peak disk space of the orders. What each order makes stays, but only one at a time
// has scratch files.
std::uint64_t Builds::BytesNeeded(Build& build, const internal::StartBuildRequest& request) const {
  const MutexLock lock(build.partitions_mutex);
  std::uint64_t kept = 0;
  std::uint64_t most = 0;
  for (const internal::PartitionOrder& order : request.orders) {
    const store::StagingPartition& partition = build.PartitionAt(order.partition);
    const store::Footprint own =
        partition.FootprintIn(store_.storage(), OnlyAppends(order, partition));
    most = std::max(most, kept + own.staged_bytes + (order.__isset.shard ? own.indexed_bytes : 0));
    kept += order.__isset.shard ? own.indexed_bytes : own.staged_bytes;
    kept -= std::min(kept, partition.staged_bytes());
  }
  return most;
}

Result<std::uint64_t> Builds::ExecuteOrder(Build& build, const internal::PartitionOrder& order,
                                           const internal::StartBuildRequest& request) {
  const std::size_t orders = request.orders.size();
  BuildOptions options = limits_;
  ASSIGN_OR_RETURN(options.budget, FromApi(order.memory));
  options.progress = [&](std::string_view step, double done) {
    const MutexLock lock(mutex_);
    build.progress.step = step;
    build.progress.progress =
        (static_cast<double>(build.progress.finished.size()) + done) / static_cast<double>(orders);
    return !build.cancelled && session_.Check(build.envelope).ok();
  };
  if (build.cancelled) return Status(Code::kCancelled, "the build was cancelled");
  MutexLock lock(build.partitions_mutex);
  store::StagingPartition& partition = build.PartitionAt(order.partition);
  if (!order.__isset.shard) return partition.Seal(store_.storage(), options, order.appends);
  store::StagingPartition rows =
      std::exchange(partition, store::StagingPartition({.schema = build.schema}));
  lock.unlock();
  options.sample_queries = UnpackFloats(request.sample_queries);
  RETURN_IF_ERROR(CheckSampleQueries(build.schema.space, options.sample_queries));
  return MakeReplica(build, order, std::move(rows), std::move(options));
}

Result<std::uint64_t> Builds::MakeReplica(const Build& build, const internal::PartitionOrder& order,
                                          store::StagingPartition rows, BuildOptions options) {
  const store::ReplicaKey key{build.collection, static_cast<std::uint32_t>(order.shard),
                              build.generation};
  ASSIGN_OR_RETURN(const auto replica, store_.FindOrAdd(key, build.schema));
  store::Image image{.budget = options.budget, .position = {1, RandomId()}, .active = true};
  if (OnlyAppends(order, rows)) {
    options.sample_queries.clear();  // The segments that stay have them.
    ASSIGN_OR_RETURN(image.parts, rows.Append(store_.storage(), options));
  } else {
    ASSIGN_OR_RETURN(const auto built, rows.Build(store_.storage(), options, build.indexed_fields));
    if (built) image.parts.push_back(built->part);
  }
  CrashPoint("node-job-built");
  const store::Compactor::Pause pause(replica->compactor());
  const Result<Session::Admission> admission = session_.Admit(build.envelope);
  if (!admission.ok()) {
    for (const store::Part& part : image.parts) store_.storage().Retire(part.id());
    return admission.status();
  }
  RETURN_IF_ERROR(replica->InstallImage(std::move(image), {}));
  CrashPoint("node-prepared");
  return replica->view()->points();
}

Result<internal::GetBuildReply> Builds::Progress(const internal::GetBuildRequest& request) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Build> build, Find(request.generation));
  const MutexLock lock(mutex_);
  if (build->cancelled) return Status(Code::kUnavailable, "the node has stopped the build");
  RETURN_IF_ERROR(build->error);
  if (build->progress.done && build->is_last) builds_.erase(request.generation);
  return build->progress;
}

Status Builds::Cancel(const store::ReplicaRange& range, const internal::Envelope& envelope) {
  MutexLock lock(mutex_);
  // Checked under the lock, so that none of the builds can be a later session's.
  RETURN_IF_ERROR(session_.Check(envelope));
  if (range.shard) return {};
  std::vector<std::shared_ptr<Build>> cancelled;
  for (const auto& [generation, build] : builds_) {
    if (!range.Covers({build->collection, 0, generation})) continue;
    build->cancelled = true;
    cancelled.push_back(build);
  }
  for (const std::shared_ptr<Build>& build : cancelled) {
    run_ended_.wait(lock, [&] { return !build->running; });
    // A later session may have opened another build of the same generation meanwhile.
    std::erase_if(builds_, [&](const auto& entry) { return entry.second == build; });
    lock.unlock();
    {
      // The scratch files are freed here, since the build's work may stay queued behind another's.
      const MutexLock partitions_lock(build->partitions_mutex);
      build->partitions.clear();
    }
    lock.lock();
  }
  return {};
}

void Builds::Stop() {
  {
    const MutexLock lock(mutex_);
    for (const auto& [generation, build] : builds_) build->cancelled = true;
  }
  builder_.Stop();
}

}  // namespace gorgeous::node
