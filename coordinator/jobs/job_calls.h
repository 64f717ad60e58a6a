#pragma once

#include <cstdint>
#include <variant>

#include "common/base/callback.h"
#include "common/base/cancellation.h"
#include "coordinator/catalog/records.h"
#include "gen/gorgeous_types.h"

// An import and a backup are dialogues: the client begins the job, sends or reads batches, and
// finishes it. The service queues each of those calls for the job's task, which answers it.
namespace gorgeous::coordinator {

struct BeginImportCall {
  Callback<api::BeginImportReply> done;
};
struct ImportBatchCall {
  api::ImportBatchRequest request;
  Callback<api::ImportBatchReply> done;
};
struct FinishImportCall {
  Callback<api::FinishImportReply> done;
};
struct BeginBackupCall {
  Callback<api::BeginBackupReply> done;
};
struct ReadBackupCall {
  api::ReadBackupRequest request;
  Callback<api::ReadBackupReply> done;
};
struct FinishBackupCall {
  Callback<api::FinishBackupReply> done;
};

struct JobCall {
  // The kind of job that takes this call.
  JobKind job_kind() const;
  void Fail(const Status& error) const;

  // Null if it is another call.
  template <typename Call>
  const Call* As() const {
    return std::get_if<Call>(&call);
  }

  std::variant<BeginImportCall, ImportBatchCall, FinishImportCall, BeginBackupCall, ReadBackupCall,
               FinishBackupCall>
      call;
  // As in CallContext.
  std::uint64_t connection_id = 0;
  Cancellation cancellation;
};

// Answers a call to a job that takes no more, because it has ended or is past its dialogue.
void AnswerLateCall(const Job& job, const JobCall& late);

// The job as clients see it.
api::Job Describe(const Job& job);

// For the many replies that hold only a job.
template <typename Reply>
Reply ReplyWithJob(const Job& job) {
  Reply reply;
  reply.job = Describe(job);
  return reply;
}

}  // namespace gorgeous::coordinator
