#include "coordinator/jobs.h"

#include <pthread.h>

#include "common/base/parallel.h"
#include "common/process/crash_point.h"
#include "common/process/log.h"
#include "common/process/machine.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::chrono::seconds kCatalogRetryDelay{1};

Status Stopping() { return {Code::kUnavailable, "the coordinator is stopping: run the job again"}; }

}  // namespace

Result<std::shared_ptr<RunningJob>> Jobs::Start(JobKind kind, const CollectionPtr& collection,
                                                std::uint64_t rows, Work work) {
  const std::lock_guard threads_lock(threads_mutex_);
  if (stopping_) return Stopping();
  JoinEndedThreads();
  ASSIGN_OR_RETURN(Job record, catalog_.StartJob(kind, *collection, rows));
  LogInfo("job {}: {} '{}'", record.id, kind == JobKind::kImport ? "import into" : "rebuild of",
          collection->name);
  record.step = "starting";
  auto job = std::make_shared<RunningJob>(record);
  {
    const std::lock_guard lock(mutex_);
    running_[record.id] = job;
  }
  const Status spawned = CatchExceptions([&] {
    threads_.emplace(record.id, [this, job, collection, work] { Run(*job, collection, work); });
    return Status();
  });
  if (!spawned.ok()) Run(*job, collection, [&](auto&...) { return Result<Collection>(spawned); });
  return job;
}

void Jobs::JoinEndedThreads() {
  for (auto it = threads_.begin(); it != threads_.end();) {
    if (FindRunning(it->first)) {
      ++it;
      continue;
    }
    it->second.join();
    it = threads_.erase(it);
  }
}

void Jobs::Run(RunningJob& job, const CollectionPtr& collection, const Work& work) {
  pthread_setname_np(pthread_self(), "job");
  Job ended = job.Snapshot();
  const Status status = CatchExceptions([&] { return RunToCommit(job, collection, work); });
  if (status.ok()) {
    LogInfo("job {}: committed", ended.id);
  } else {
    LogWarning("job {}: {}", ended.id, status.message());
    RecordFailure(job, status);
  }
  const Result<Job> stored = catalog_.FindJob(ended.id);
  if (stored.ok() && stored->state != JobState::kRunning) {
    ended = *stored;
  } else {  // The catalog could not be written; the next start reads the true outcome there.
    ended.state = JobState::kFailed;
    ended.error = status;
  }

  // Clients hear of the end only now, so that what they then see on live nodes is final.
  job.SetProgress(status.ok() ? "switching to the new index" : "rolling back", 0);
  const auto settled = std::make_shared<std::promise<void>>();
  const std::future<void> all_told = settled->get_future();
  nodes_.Settle(*collection, ended.id, [settled] { settled->set_value(); });
  all_told.wait();
  {
    const std::lock_guard lock(mutex_);
    running_.erase(ended.id);
  }
  job.End(std::move(ended));
  ReleaseFreeMemory();
}

Status Jobs::RunToCommit(RunningJob& job, const CollectionPtr& collection, const Work& work) {
  ClusterBuild build(catalog_, caller_, job, *collection);
  ASSIGN_OR_RETURN(Collection result, work(job, build));
  RETURN_IF_ERROR(job.CheckNotCancelled());
  CrashPoint("coordinator-before-commit");
  RETURN_IF_ERROR(catalog_.CommitJob(job.Snapshot(), std::move(result)));
  CrashPoint("coordinator-committed");
  return {};
}

// Until this is durable the job counts as running, which keeps the nodes from rolling back what a
// commit that seemed to fail may have committed.
void Jobs::RecordFailure(RunningJob& job, const Status& error) {
  while (true) {
    const Status recorded = catalog_.FailJob(job.Snapshot(), error);
    if (recorded.ok()) return;
    job.SetProgress("failing; " + recorded.message(), 0);
    std::unique_lock lock(mutex_);
    if (stop_requested_.wait_for(lock, kCatalogRetryDelay, [this] { return stopping_; })) return;
  }
}

std::shared_ptr<RunningJob> Jobs::FindRunning(std::int64_t id) const {
  const std::lock_guard lock(mutex_);
  const auto found = running_.find(id);
  return found == running_.end() ? nullptr : found->second;
}

std::shared_ptr<RunningJob> Jobs::FindRunningOn(const std::string& collection) const {
  const std::lock_guard lock(mutex_);
  for (const auto& [id, job] : running_) {
    if (job->Snapshot().collection == collection) return job;
  }
  return nullptr;
}

Result<Job> Jobs::Find(std::int64_t id) const {
  if (const std::shared_ptr<RunningJob> job = FindRunning(id)) return job->Snapshot();
  return catalog_.FindJob(id);
}

std::vector<Job> Jobs::List() const {
  std::vector<Job> jobs = catalog_.Jobs();
  for (Job& job : jobs) {
    if (const std::shared_ptr<RunningJob> running = FindRunning(job.id)) job = running->Snapshot();
  }
  return jobs;
}

void Jobs::Stop() {
  const std::lock_guard threads_lock(threads_mutex_);
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    for (const auto& [id, job] : running_) job->Cancel(Stopping());
  }
  stop_requested_.notify_all();
  for (auto& [id, thread] : threads_) thread.join();
  threads_.clear();
}

}  // namespace gorgeous::coordinator
