#pragma once

#include <string>

#include "shard/store/store.h"

// Keeps data that an operator has given up, before the coordinator deletes or overwrites it. Each
// folder set-aside/TIME/ is a whole data folder, on which a node can be started. It shares segments
// and tables with the node through hard links, and its file `contents` lists what it holds.
namespace gorgeous::store {

// Makes sure that a folder in set-aside/ durably holds the replicas in `range` as they are now. It
// adds a folder only if none does, so it is safe to repeat. Thread-safe; waits for the disk.
Status SetAside(Store& store, const ReplicaRange& range);
// The same for all replicas, and the copy of the catalog.
Status SetAsideAll(Store& store);

// Removes what a crash during one of those has left. `directory` is the node's data folder.
Status RemoveUnfinishedSetAside(const std::string& directory);

// Returns a warning if set-aside/ holds anything, or else "".
std::string DescribeSetAside(const std::string& directory);

}  // namespace gorgeous::store
