#include "coordinator/jobs/job_calls.h"

#include "thrift/convert.h"

namespace gorgeous::coordinator {

JobKind JobCall::job_kind() const {
  const bool of_import = As<BeginImportCall>() != nullptr || As<ImportBatchCall>() != nullptr ||
                         As<FinishImportCall>() != nullptr;
  return of_import ? JobKind::kImport : JobKind::kBackup;
}

void JobCall::Fail(const Status& error) const {
  std::visit([&](const auto& typed) { typed.done(error); }, call);
}

void AnswerLateCall(const Job& job, const JobCall& late) {
  const bool to_import = late.job_kind() == JobKind::kImport;
  if (job.kind != late.job_kind()) {
    return late.Fail(Error(Code::kFailedPrecondition, "job {} is not {}", job.id,
                           to_import ? "an import" : "a backup"));
  }
  if (!job.error.ok()) return late.Fail(job.error);
  if (const auto* finish = late.As<FinishImportCall>()) {
    return finish->done(ReplyWithJob<api::FinishImportReply>(job));
  }
  if (const auto* finish = late.As<FinishBackupCall>()) {
    return finish->done(ReplyWithJob<api::FinishBackupReply>(job));
  }
  late.Fail(
      to_import
          ? Error(Code::kFailedPrecondition, "import {} is finished and takes no more rows", job.id)
          : Error(Code::kFailedPrecondition, "backup {} is finished: begin another", job.id));
}

api::Job Describe(const Job& job) {
  api::Job info;
  info.id = job.id;
  info.kind = static_cast<api::JobKind::type>(job.kind);
  info.collection = job.collection;
  info.state = static_cast<api::JobState::type>(job.state);
  info.step = job.step;
  info.progress = job.state == JobState::kSucceeded ? 1 : job.progress;
  info.rows = static_cast<std::int64_t>(job.rows);
  info.started_at_ms = job.started_at_ms;
  if (job.state != JobState::kRunning) info.__set_ended_at_ms(job.ended_at_ms);
  if (job.overridden_rows && job.state == JobState::kSucceeded) {
    info.__set_overridden_rows(static_cast<std::int64_t>(*job.overridden_rows));
  }
  if (!job.error.ok()) {
    info.__set_error_code(ToApi(job.error.code()));
    info.__set_error_message(job.error.message());
  }
  return info;
}

}  // namespace gorgeous::coordinator
