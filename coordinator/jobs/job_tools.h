#pragma once

#include <string>

#include "coordinator/catalog/job_edits.h"
#include "coordinator/jobs/running_job.h"
#include "coordinator/membership/cluster.h"
#include "coordinator/replication/replica_reconciler.h"
#include "coordinator/replication/write_sequencer.h"

namespace gorgeous::coordinator {

// The parts of the coordinator that jobs work with.
struct JobTools {
  Cluster cluster;
  WriteSequencers& sequencers;
  ReplicaReconciler& reconciler;
  std::string scratch_folder;
};

// Ends a job that has nothing to switch to as succeeded.
inline Task<Status> CommitWithoutChange(const JobTools& tools, const RunningJob& job) {
  const std::function<Status()> commit = [&] {
    return CommitJob(tools.cluster.catalog, job.Snapshot());
  };
  co_return co_await tools.cluster.WriteCatalog(commit);
}

}  // namespace gorgeous::coordinator
