#pragma once

#include <memory>
#include <set>
#include <string>
#include <vector>

#include "shard/store/manifest.h"
#include "shard/store/storage.h"

// RocksDB cannot drop a damaged file, so a node copies what it can read to a new database.
// docs/damage.md says what becomes of the rest.
namespace gorgeous::store {

// A damaged database that is still open, and so does not depend on its log and its manifest.
struct Handover {
  std::shared_ptr<db::Database> database;
  std::vector<ReplicaKey> replicas;
  std::set<ReplicaKey> needed_whole;  // Rather than harm one of these, it stays as it is.
};

// Opens meta/ in a node's data folder. Salvages it first if it is handed over, or cannot be used.
Result<std::shared_ptr<db::Database>> OpenMeta(const std::string& directory, Handover handover,
                                               RepairLog& repairs);

// Whether a salvage could copy all of a replica.
Status CheckReadable(const db::Database& database, const ReplicaKey& key);

// Why a salvage has left the replica out of service, unless the options accept its loss.
Status CheckNotLost(const Storage& storage, const ReplicaKey& key);
db::Change EraseLoss(const ReplicaKey& key);

// The cause of the last salvage that has set files aside, while they are there. Otherwise empty.
std::string DescribeSetAside(const std::string& directory);

}  // namespace gorgeous::store
