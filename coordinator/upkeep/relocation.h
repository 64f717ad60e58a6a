#pragma once

#include <functional>

#include "coordinator/query/activity.h"
#include "coordinator/replication/write_sequencer.h"

namespace gorgeous::coordinator {

// Moves every point of the collection to the shard that its router places it in, a batch at a time
// between clients' writes. Each batch is a migration, as an upsert may cause, so it is safe to stop
// at any moment. In the end it clears Collection::relocating. It fails if a job starts on the
// collection, or `check` fails.
Task<Status> Relocate(const Cluster& cluster, WriteSequencer& sequencer, Activity& activity,
                      const std::function<Status()>& check);

}  // namespace gorgeous::coordinator
