#include "shard/server/builds.h"

#include "common/base/parallel.h"
#include "common/process/crash_point.h"
#include "common/process/log.h"
#include "common/process/machine.h"
#include "thrift/shard_limits.h"

namespace gorgeous::node {
namespace {

// Above the cluster's limit, for jobs that have ended without this node having heard.
constexpr std::size_t kMaxOpenJobs = 4 * kMaxRunningJobs;

Status InShard(const Status& status, std::uint32_t shard) {
  return status.In(fmt::format("shard {}", shard));
}

// Brings a replica to the committed generation, whatever an earlier job left open on it.
Status CatchUp(store::Replica& replica, std::int64_t committed, std::int64_t job_id) {
  if (const auto prepared = replica.state().prepared; prepared && prepared->generation < job_id) {
    const std::int64_t number = prepared->generation;
    if (number == committed) {
      RETURN_IF_ERROR(replica.Commit(number));
    } else if (replica.state().current->generation == committed) {
      RETURN_IF_ERROR(replica.Abort(number));
    }
  }
  RETURN_IF_ERROR(replica.Serving(committed).status());
  const store::Replica::State state = replica.state();
  if (state.prepared || state.current->generation != committed) {
    return Error(Code::kFailedPrecondition,
                 "the node is ahead of job {}: is the catalog an old copy?", job_id);
  }
  return {};
}

}  // namespace

struct Builds::Job {
  struct Shard {
    std::shared_ptr<store::Replica> replica;
    std::shared_ptr<const void> start_mark;
    std::optional<store::StagedRows> staged;
  };

  std::int64_t id = 0;
  std::int64_t collection = 0;
  std::atomic<bool> cancelled = false;

  std::mutex shards_mutex;
  std::map<std::uint32_t, Shard> shards;

  // Under Builds::mutex_.
  bool started = false;
  bool building = false;
  Status error;
  BuildProgress progress;
};

Builds::Builds(store::Store& store, BuildOptions limits)
    : store_(store), limits_(std::move(limits)), builder_("build", 1, kMaxOpenJobs) {}

Result<BuildBase> Builds::Begin(std::int64_t job_id, std::int64_t collection,
                                const store::Schema& schema,
                                const std::map<std::uint32_t, std::int64_t>& generations) {
  for (const auto& [other_id, other_collection] : Open()) {
    if (other_collection != collection) continue;
    if (other_id >= job_id) {
      return Error(Code::kFailedPrecondition, "job {} has already begun", other_id);
    }
    Forget(other_id);
  }
  auto job = std::make_shared<Job>();
  job->id = job_id;
  job->collection = collection;
  BuildBase base;
  for (const auto& [shard, generation] : generations) {
    const auto found = store_.FindOrAdd({collection, shard}, schema);
    RETURN_IF_ERROR(InShard(found.status(), shard));
    const std::shared_ptr<store::Replica>& replica = *found;
    RETURN_IF_ERROR(InShard(CatchUp(*replica, generation, job_id), shard));
    job->shards[shard] = {replica, replica->MarkJobStart()};
    const std::shared_ptr<const store::View> view = replica->state().current;
    base.points[shard] = view->points();
    if (schema.id_type == IdType::kInt64) {
      ASSIGN_OR_RETURN(const std::optional<std::string> highest, view->HighestKey());
      if (highest) base.highest_id = std::max(base.highest_id, {NumberOfKey(*highest)});
    }
  }
  const std::lock_guard lock(mutex_);
  if (jobs_.size() >= kMaxOpenJobs) {
    return Error(Code::kOverloaded, "the node has its limit of {} open jobs", kMaxOpenJobs);
  }
  jobs_.emplace(job_id, std::move(job));
  ++changes_;
  return base;
}

Result<std::shared_ptr<Builds::Job>> Builds::Find(std::int64_t job_id) const {
  const std::lock_guard lock(mutex_);
  const auto found = jobs_.find(job_id);
  if (found != jobs_.end()) return found->second;
  return Error(Code::kUnavailable, "the node has lost job {}, most likely in a restart", job_id);
}

Status Builds::Stage(std::int64_t job_id, std::uint32_t shard, std::span<const std::string> keys,
                     std::span<const std::byte> vectors, std::span<const std::string> payloads) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Job> job, Find(job_id));
  const std::lock_guard lock(job->shards_mutex);
  const auto found = job->shards.find(shard);
  if (found == job->shards.end()) {
    return Error(Code::kFailedPrecondition, "job {} takes no rows for shard {}", job_id, shard);
  }
  std::optional<store::StagedRows>& staged = found->second.staged;
  if (!staged) {
    ASSIGN_OR_RETURN(
        store::StagedRows created,
        store::StagedRows::Create(store_.scratch_folder(), found->second.replica->schema()));
    staged.emplace(std::move(created));
  }
  RETURN_IF_ERROR(InShard(staged->Append(keys, vectors, payloads), shard));
  CrashPoint("node-staged");
  return {};
}

Status Builds::Start(std::int64_t job_id, std::map<std::uint32_t, MemoryBudget> budgets) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Job> job, Find(job_id));
  const std::lock_guard lock(mutex_);
  if (job->started) return {};
  RETURN_IF_ERROR(
      builder_.Submit([this, job, budgets = std::move(budgets)] { Run(*job, budgets); }));
  job->started = true;
  job->progress.step = "waiting for another build";
  return {};
}

void Builds::Run(Job& job, const std::map<std::uint32_t, MemoryBudget>& budgets) {
  {
    const std::lock_guard lock(mutex_);
    if (job.cancelled) return;
    job.building = true;
    job.progress.step = "gathering rows";
  }
  const Status status = CatchExceptions([&] {
    for (const auto& [shard, budget] : budgets) {
      RETURN_IF_ERROR(InShard(BuildShard(job, shard, budget, budgets.size()), shard));
    }
    return Status();
  });
  if (!status.ok()) LogWarning("job {}: {}", job.id, status.message());
  ReleaseFreeMemory();
  const std::lock_guard lock(mutex_);
  job.error = status;
  job.building = false;
  build_ended_.notify_all();
}

Status Builds::BuildShard(Job& job, std::uint32_t shard, const MemoryBudget& budget,
                          std::size_t shards) {
  std::unique_lock shards_lock(job.shards_mutex);
  auto taken = job.shards.extract(shard);
  shards_lock.unlock();
  if (taken.empty()) return {Code::kFailedPrecondition, "it is not part of the job"};

  BuildOptions options = limits_;
  options.budget = budget;
  options.progress = [&](std::string_view step, double done) {
    const std::lock_guard lock(mutex_);
    job.progress.step = step;
    job.progress.done =
        (static_cast<double>(job.progress.prepared.size()) + done) / static_cast<double>(shards);
    return !job.cancelled;
  };
  auto& [replica, start_mark, staged] = taken.mapped();
  ASSIGN_OR_RETURN(const std::uint64_t points,
                   replica->Prepare(job.id, std::move(staged), options));
  LogInfo("job {}: prepared shard {} with {} points", job.id, shard, points);
  const std::lock_guard lock(mutex_);
  job.progress.prepared[shard] = points;
  return {};
}

Result<BuildProgress> Builds::Progress(std::int64_t job_id) const {
  ASSIGN_OR_RETURN(const std::shared_ptr<Job> job, Find(job_id));
  const std::lock_guard lock(mutex_);
  if (job->cancelled) return Status(Code::kUnavailable, "the node has stopped the build");
  RETURN_IF_ERROR(job->error);
  return job->progress;
}

void Builds::Forget(std::int64_t job_id) {
  const Result<std::shared_ptr<Job>> found = Find(job_id);
  if (!found.ok()) return;
  Job& job = **found;
  {
    std::unique_lock lock(mutex_);
    job.cancelled = true;
    build_ended_.wait(lock, [&] { return !job.building; });
    jobs_.erase(job_id);
  }
  ++changes_;
  const std::lock_guard lock(job.shards_mutex);
  job.shards.clear();
}

Status Builds::Settle(std::int64_t job_id, std::int64_t collection, bool committed) {
  Forget(job_id);
  for (const std::shared_ptr<store::Replica>& replica : store_.ReplicasOf(collection)) {
    RETURN_IF_ERROR(InShard(committed ? replica->Commit(job_id) : replica->Abort(job_id),
                            replica->key().shard));
  }
  store_.storage().Sweep();
  return {};
}

Status Builds::Drop(std::int64_t collection) {
  for (const auto& [job_id, job_collection] : Open()) {
    if (job_collection == collection) Forget(job_id);
  }
  return store_.Drop(collection);
}

std::map<std::int64_t, std::int64_t> Builds::Open() const {
  const std::lock_guard lock(mutex_);
  std::map<std::int64_t, std::int64_t> open;
  for (const auto& [id, job] : jobs_) open[id] = job->collection;
  return open;
}

void Builds::Stop() {
  {
    const std::lock_guard lock(mutex_);
    for (const auto& [id, job] : jobs_) job->cancelled = true;
  }
  builder_.Stop();
}

}  // namespace gorgeous::node
