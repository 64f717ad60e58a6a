#include "coordinator/jobs/backup_job.h"

#include "coordinator/jobs/backup_source.h"

namespace gorgeous::coordinator {
namespace {

// A wrong request, or a busy node, fails only the call.
Task<Status> ServeRead(RunningJob& job, BackupSource& source, const ReadBackupCall& call) {
  if (const Status checked = source.Check(call.request); !checked.ok()) {
    call.done(checked);
    co_return Status();
  }
  job.SetProgress("copying points", source.ProgressAt(call.request));
  const Result<api::ReadBackupReply> page = co_await source.Read(call.request);
  if (page.status().code() != Code::kOverloaded) CO_RETURN_IF_ERROR(page.status());
  call.done(page);
  co_return Status();
}

}  // namespace

Task<Status> RunBackup(const JobTools& tools, RunningJob& job,
                       const std::set<std::int64_t>& known_parts) {
  job.SetProgress("taking snapshots", 0);
  const Job record = job.Snapshot();
  CO_ASSIGN_OR_RETURN(const CollectionPtr collection,
                      tools.cluster.catalog.view()->Find(record.collection));
  BackupSource source(tools);
  CO_ASSIGN_OR_RETURN(api::BeginBackupReply begun,
                      co_await source.Open(*collection, known_parts, record.id));
  std::uint64_t points = 0;
  for (const api::BackupPart& part : begun.parts) points += part.points;
  job.SetRows(points);
  job.SetProgress("copying points", 0);
  begun.job = Describe(job.Snapshot());

  const std::function<void()> keep_open = [&] { source.KeepOpen(); };
  for (;; job.PopCall()) {
    CO_ASSIGN_OR_RETURN(const JobCall* next, co_await job.PeekCall(keep_open));
    // The call stays queued, to be answered once the collection is free for another job.
    if (next->As<FinishBackupCall>() != nullptr) co_return co_await CommitWithoutChange(tools, job);
    if (const auto* begin = next->As<BeginBackupCall>()) {
      begin->done(begun);
    } else {
      CO_RETURN_IF_ERROR(co_await ServeRead(job, source, *next->As<ReadBackupCall>()));
    }
  }
}

}  // namespace gorgeous::coordinator
