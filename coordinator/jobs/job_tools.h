#pragma once

#include "coordinator/membership/cluster.h"
#include "coordinator/replication/replica_reconciler.h"
#include "coordinator/replication/write_sequencer.h"

namespace gorgeous::coordinator {

// The parts of the coordinator that jobs work with.
struct JobTools {
  Cluster cluster;
  WriteSequencers& sequencers;
  ReplicaReconciler& reconciler;
};

}  // namespace gorgeous::coordinator
