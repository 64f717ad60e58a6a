#include "coordinator/jobs/jobs.h"

#include "common/process/log.h"
#include "common/process/machine.h"
#include "coordinator/catalog/job_edits.h"
#include "coordinator/jobs/build_jobs.h"
#include "coordinator/jobs/move_jobs.h"
#include "coordinator/jobs/replica_count_job.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::chrono::seconds kCatalogRetryDelay{1};
constexpr std::chrono::milliseconds kEndCheckInterval{10};

Status Stopping() { return {Code::kUnavailable, "the coordinator is stopping: run the job again"}; }

Jobs::Work ResumableWork(const Job& job) {
  if (job.kind != JobKind::kReshard) return RunMoves;
  return job.goal.keeps_shards ? RunReplicaCountChange : RunReshard;
}

}  // namespace

Result<std::shared_ptr<RunningJob>> Jobs::Start(const Job& job, const Collection* collection,
                                                const Work& work) {
  if (stopping_) return Stopping();
  ASSIGN_OR_RETURN(Job record, StartJob(tools_.cluster.catalog, job, collection));
  return Launch(std::move(record), work ? work : ResumableWork(job));
}

void Jobs::Resume() {
  const ClusterViewPtr view = tools_.cluster.catalog.view();
  for (const auto& [id, job] : view->jobs()) {
    if (job.running()) Launch(job, ResumableWork(job));
  }
}

std::shared_ptr<RunningJob> Jobs::Launch(Job record, const Work& work) {
  LogInfo("job {}: {}{}", record.id, api::to_string(static_cast<api::JobKind::type>(record.kind)),
          record.collection.empty() ? "" : " of '" + record.collection + "'");
  record.step = "starting";
  auto job = std::make_shared<RunningJob>(tools_.cluster.runtime, record);
  {
    const MutexLock lock(mutex_);
    running_[record.id] = job;
  }
  if (stopping_) Interrupt(Stopping());
  tools_.cluster.runtime.Spawn(Run(job, work));
  return job;
}

Task<Status> Jobs::DoWork(RunningJob& job, const Work& work) {
  while (!tools_.cluster.membership.StartupGraceIsOver()) {
    const Status slept = co_await job.Sleep(Membership::kStartupPollInterval);
    if (slept.ok()) continue;
    // A job that is resumed may have to undo what it did under the last coordinator. Its work finds
    // the cancellation before it does anything else.
    if (!job.Snapshot().survives_restarts()) co_return slept;
    break;
  }
  co_return co_await work(tools_, job);
}

Task<> Jobs::Run(std::shared_ptr<RunningJob> running, Work work) {
  RunningJob& job = *running;
  Job ended = job.Snapshot();
  const Status status = co_await Catching(DoWork(job, work));
  const auto end = [&] {
    {
      const MutexLock lock(mutex_);
      running_.erase(ended.id);
    }
    job.End(std::move(ended));
  };
  if (!status.ok() && job.suspended()) {
    ended = job.Snapshot();
    co_return end();
  }
  if (status.ok()) {
    LogInfo("job {}: committed", ended.id);
  } else {
    LogWarning("job {}: {}", ended.id, status.message());
    co_await RecordFailure(job, status);
  }
  const Result<Job> stored = tools_.cluster.catalog.view()->FindJob(ended.id);
  if (stored.ok() && !stored->running()) {
    ended = *stored;
  } else {  // The catalog could not be written; the next start reads the true outcome there.
    ended.state = JobState::kFailed;
    ended.error = status;
  }

  // Clients hear of the end only now, so that what they then see on live nodes is final.
  job.SetProgress(status.ok() ? "removing old replicas" : "rolling back", 0);
  co_await deleter_.SendToAll();
  end();
  ReleaseFreeMemory();
}

// Until this is durable the job counts as running, which keeps the nodes from rolling back what a
// commit that seemed to fail may have committed.
Task<> Jobs::RecordFailure(RunningJob& job, const Status& error) {
  Catalog& catalog = tools_.cluster.catalog;
  const std::function<Status()> fail = [&] { return FailJob(catalog, job.Snapshot(), error); };
  while (true) {
    const Status recorded = co_await tools_.cluster.WriteCatalog(fail);
    if (recorded.ok() || stopping_ || !catalog.CheckCurrent().ok()) co_return;
    job.SetProgress("failing; " + recorded.message(), 0);
    co_await Sleep(tools_.cluster.runtime, kCatalogRetryDelay);
  }
}

std::shared_ptr<RunningJob> Jobs::FindRunning(std::int64_t id) const {
  const MutexLock lock(mutex_);
  const auto found = running_.find(id);
  return found == running_.end() ? nullptr : found->second;
}

std::shared_ptr<RunningJob> Jobs::FindRunningOn(const std::string& collection) const {
  const MutexLock lock(mutex_);
  for (const auto& [id, job] : running_) {
    if (job->Snapshot().collection == collection) return job;
  }
  return nullptr;
}

Result<Job> Jobs::Find(std::int64_t id) const {
  if (const std::shared_ptr<RunningJob> job = FindRunning(id)) return job->Snapshot();
  return tools_.cluster.catalog.view()->FindJob(id);
}

std::vector<Job> Jobs::List() const {
  const ClusterViewPtr view = tools_.cluster.catalog.view();
  std::vector<Job> jobs;
  for (const auto& [id, job] : view->jobs()) {
    const std::shared_ptr<RunningJob> running = FindRunning(id);
    jobs.push_back(running ? running->Snapshot() : job);
  }
  return jobs;
}

void Jobs::Interrupt(const Status& why) {
  const MutexLock lock(mutex_);
  for (const auto& [id, job] : running_) {
    if (job->Snapshot().survives_restarts()) {
      job->Suspend(why);
    } else {
      job->Cancel(why);
    }
  }
}

Task<> Jobs::InterruptAndWait(Status why) {
  const auto any_running = [this] {
    const MutexLock lock(mutex_);
    return !running_.empty();
  };
  while (any_running()) {
    Interrupt(why);
    co_await Sleep(tools_.cluster.runtime, kEndCheckInterval);
  }
}

Task<> Jobs::Stop() {
  stopping_ = true;
  return InterruptAndWait(Stopping());
}

}  // namespace gorgeous::coordinator
