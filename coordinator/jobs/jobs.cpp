#include "coordinator/jobs/jobs.h"

#include <pthread.h>

#include <future>

#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/machine.h"
#include "coordinator/catalog/job_edits.h"
#include "coordinator/jobs/build_jobs.h"
#include "coordinator/jobs/move_jobs.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::chrono::seconds kCatalogRetryDelay{1};

Status Stopping() { return {Code::kUnavailable, "the coordinator is stopping: run the job again"}; }

Jobs::Work ResumableWork(const Job& job) {
  return job.kind == JobKind::kReshard ? RunReshard : RunMoves;
}

}  // namespace

Result<std::shared_ptr<RunningJob>> Jobs::Start(const Job& job, const Collection* collection,
                                                const Work& work) {
  const MutexLock threads_lock(threads_mutex_);
  {
    const MutexLock lock(mutex_);
    if (stopping_) return Stopping();
  }
  JoinEndedThreads();
  ASSIGN_OR_RETURN(Job record, StartJob(tools_.cluster.catalog, job, collection));
  return Launch(std::move(record), work ? work : ResumableWork(job));
}

void Jobs::Resume() {
  const MutexLock threads_lock(threads_mutex_);
  const ClusterViewPtr view = tools_.cluster.catalog.view();
  for (const auto& [id, job] : view->jobs()) {
    if (job.running()) Launch(job, ResumableWork(job));
  }
}

std::shared_ptr<RunningJob> Jobs::Launch(Job record, const Work& work) {
  LogInfo("job {}: {}{}", record.id, api::to_string(static_cast<api::JobKind::type>(record.kind)),
          record.collection.empty() ? "" : " of '" + record.collection + "'");
  record.step = "starting";
  auto job = std::make_shared<RunningJob>(record);
  {
    const MutexLock lock(mutex_);
    running_[record.id] = job;
  }
  const Status spawned = CatchExceptions([&]() REQUIRES(threads_mutex_) {
    threads_.emplace(record.id, [this, job, work] { Run(*job, work); });
    return Status();
  });
  if (!spawned.ok()) Run(*job, [&](auto&...) { return Status(spawned); });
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

void Jobs::Run(RunningJob& job, const Work& work) {
  pthread_setname_np(pthread_self(), "job");
  Job ended = job.Snapshot();
  const Status status = CatchExceptions([&] {
    while (!tools_.cluster.membership.StartupGraceIsOver())
      RETURN_IF_ERROR(job.Sleep(Membership::kStartupPollInterval));
    return work(tools_, job);
  });
  if (!status.ok() && job.suspended()) return job.End(job.Snapshot());
  if (status.ok()) {
    LogInfo("job {}: committed", ended.id);
  } else {
    LogWarning("job {}: {}", ended.id, status.message());
    RecordFailure(job, status);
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
  const auto told = std::make_shared<std::promise<void>>();
  const std::future<void> all_told = told->get_future();
  deleter_.SendToAll([told] { told->set_value(); });
  all_told.wait();
  {
    const MutexLock lock(mutex_);
    running_.erase(ended.id);
  }
  job.End(std::move(ended));
  ReleaseFreeMemory();
}

// Until this is durable the job counts as running, which keeps the nodes from rolling back what a
// commit that seemed to fail may have committed.
void Jobs::RecordFailure(RunningJob& job, const Status& error) {
  while (true) {
    const Status recorded = FailJob(tools_.cluster.catalog, job.Snapshot(), error);
    if (recorded.ok()) return;
    job.SetProgress("failing; " + recorded.message(), 0);
    MutexLock lock(mutex_);
    if (stop_requested_.wait_for(lock, kCatalogRetryDelay,
                                 [this]() REQUIRES(mutex_) { return stopping_; }))
      return;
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

void Jobs::Stop() {
  MutexLock threads_lock(threads_mutex_);
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
    for (const auto& [id, job] : running_) {
      if (job->Snapshot().survives_restarts()) {
        job->Suspend(Stopping());
      } else {
        job->Cancel(Stopping());
      }
    }
  }
  stop_requested_.notify_all();
  // The lock is released before the joins: a job's end may need the catalog's thread, which may be
  // waiting for that lock in Start.
  std::map<std::int64_t, std::thread> threads = std::exchange(threads_, {});
  threads_lock.unlock();
  for (auto& [id, thread] : threads) thread.join();
}

}  // namespace gorgeous::coordinator
