#include "coordinator/jobs/backup_job.h"

#include "coordinator/catalog/job_edits.h"
#include "coordinator/jobs/backup_source.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::chrono::milliseconds kClientWatchInterval{250};
// Leaves a client time to connect again. A client that was killed must not keep the collection busy
// for long.
constexpr std::chrono::seconds kMaxHangUp{5};

// `last_caller` belongs to the call that was answered before, and tells if that client has gone.
Result<const JobCall*> AwaitBackupCall(RunningJob& job, BackupSource& source,
                                       const Cancellation& last_caller) {
  const Clock::time_point start = Clock::now();
  Clock::time_point connected_at = start;
  while (true) {
    source.KeepOpen();
    ASSIGN_OR_RETURN(const JobCall* next, job.PeekCall(kClientWatchInterval));
    if (next != nullptr) return next;
    const Clock::time_point now = Clock::now();
    if (!last_caller.cancelled()) connected_at = now;
    if (now - connected_at > kMaxHangUp) return Status(Code::kUnavailable, "the client has gone");
    if (now - start > kMaxClientSilence) return SilentClient();
  }
}

// A wrong request, or a busy node, fails only the call.
Status ServeRead(RunningJob& job, BackupSource& source, const ReadBackupCall& call) {
  if (const Status checked = source.Check(call.request); !checked.ok()) {
    call.done(checked);
    return {};
  }
  job.SetProgress("copying points", source.ProgressAt(call.request));
  const Result<api::ReadBackupReply> page = source.Read(call.request);
  if (page.status().code() != Code::kOverloaded) RETURN_IF_ERROR(page.status());
  call.done(page);
  return {};
}

}  // namespace

Status RunBackup(const JobTools& tools, RunningJob& job,
                 const std::set<std::int64_t>& known_parts) {
  job.SetProgress("taking snapshots", 0);
  const Job record = job.Snapshot();
  ASSIGN_OR_RETURN(const CollectionPtr collection,
                   tools.cluster.catalog.view()->Find(record.collection));
  BackupSource source(tools);
  ASSIGN_OR_RETURN(api::BeginBackupReply begun, source.Open(*collection, known_parts, record.id));
  std::uint64_t points = 0;
  for (const api::BackupPart& part : begun.parts) points += part.points;
  job.SetRows(points);
  job.SetProgress("copying points", 0);
  begun.job = Describe(job.Snapshot());

  for (Cancellation last_caller;; job.PopCall()) {
    ASSIGN_OR_RETURN(const JobCall* next, AwaitBackupCall(job, source, last_caller));
    // The call stays queued, to be answered once the collection is free for another job.
    if (next->As<FinishBackupCall>() != nullptr)
      return CommitJob(tools.cluster.catalog, job.Snapshot());
    if (const auto* begin = next->As<BeginBackupCall>()) {
      begin->done(begun);
    } else {
      RETURN_IF_ERROR(ServeRead(job, source, *next->As<ReadBackupCall>()));
    }
    last_caller = next->cancellation;
  }
}

}  // namespace gorgeous::coordinator
