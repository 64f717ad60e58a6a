#pragma once

#include <cstddef>
#include <cstdint>
#include <set>

#include "coordinator/catalog/collection_edits.h"

// The writes that record a job's life, from its start to its commit or failure.
namespace gorgeous::coordinator {

// Past this, the job that ended first is forgotten.
inline constexpr std::size_t kMaxEndedJobs = 100;

// Records `job` as running on `collection`, or on the whole cluster if that is null, and returns it
// with its id. A provisional collection that is not in the catalog is created in the same write.
Result<Job> StartJob(Catalog& catalog, Job job, const Collection* collection);

// Records the generation of shards that a job is about to build on `nodes`, and files its deletion
// there in case the job never commits.
Status BeginGeneration(Catalog& catalog, std::int64_t job_id, std::int64_t generation,
                       const std::set<std::int64_t>& nodes);

// Gives up the generation that a job was building, which makes its deletion due. The job runs on.
Status AbandonGeneration(Catalog& catalog, std::int64_t job_id);

// The commit point of a job: one write marks it as succeeded and, if there is a `change`, makes
// that to its collection and withdraws the deletion of its generation.
Status CommitJob(Catalog& catalog, const Job& job, const CollectionEdit& change = nullptr);

// For an import that could count them only after its commit.
Status SetOverriddenRows(Catalog& catalog, std::int64_t job_id, std::uint64_t rows);

// Ends a job as cancelled or failed, and drops its collection if that is provisional.
Status FailJob(Catalog& catalog, const Job& job, const Status& error);

// For a new coordinator: fails the running jobs that cannot be resumed, and has the others give up
// what they had built.
Status RecoverJobs(Catalog& catalog);

}  // namespace gorgeous::coordinator
