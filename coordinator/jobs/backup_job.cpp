#include "coordinator/jobs/backup_job.h"

#include "coordinator/describe.h"
#include "coordinator/jobs/backup_source.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::chrono::milliseconds kClientWatchInterval{250};
// Time to connect again. A client that was killed must not keep the collection busy for long.
constexpr std::chrono::seconds kMaxHangUp{5};

// `last` is the call that was answered before.
Result<const JobCall*> AwaitBackupCall(RunningJob& job, BackupSource& source,
                                       const std::optional<rpc::Call>& last) {
  const Clock::time_point start = Clock::now();
  Clock::time_point connected_at = start;
  while (true) {
    source.KeepOpen();
    ASSIGN_OR_RETURN(const JobCall* next, job.PeekCall(kClientWatchInterval));
    if (next != nullptr) return next;
    const Clock::time_point now = Clock::now();
    if (!last || !last->hung_up()) connected_at = now;
    if (now - connected_at > kMaxHangUp) return Status(Code::kUnavailable, "the client has gone");
    if (now - start > kMaxClientSilence) return SilentClient();
  }
}

// A wrong request, or a busy node, fails only the call.
Status ServeRead(RunningJob& job, BackupSource& source, const JobCall& call) {
  if (const Status checked = source.Check(call.read); !checked.ok()) {
    call.call.Fail(checked);
    return {};
  }
  job.SetProgress("copying points", source.ProgressAt(call.read));
  const Result<api::ReadBackupReply> page = source.Read(call.read);
  if (page.status().code() != Code::kOverloaded) RETURN_IF_ERROR(page.status());
  call.call.Finish(page);
  return {};
}

}  // namespace

Status RunBackup(const JobTools& tools, RunningJob& job,
                 const std::set<std::int64_t>& known_parts) {
  job.SetProgress("taking snapshots", 0);
  const Job record = job.Snapshot();
  ASSIGN_OR_RETURN(const CollectionPtr collection, tools.catalog.Find(record.collection));
  BackupSource source(tools);
  ASSIGN_OR_RETURN(api::BeginBackupReply begun, source.Open(*collection, known_parts, record.id));
  std::uint64_t points = 0;
  for (const api::BackupPart& part : begun.parts) points += part.points;
  job.SetRows(points);
  job.SetProgress("copying points", 0);
  begun.job = Describe(job.Snapshot());

  for (std::optional<rpc::Call> last;; job.PopCall()) {
    ASSIGN_OR_RETURN(const JobCall* next, AwaitBackupCall(job, source, last));
    // The call stays queued, to be answered once the collection is free for another job.
    if (next->kind == JobCall::Kind::kFinish) return tools.catalog.CommitJob(job.Snapshot());
    if (next->kind == JobCall::Kind::kBegin) {
      next->call.Reply(begun);
    } else {
      RETURN_IF_ERROR(ServeRead(job, source, *next));
    }
    last = next->call;
  }
}

}  // namespace gorgeous::coordinator
