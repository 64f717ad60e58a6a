#pragma once

#include <memory>
#include <set>
#include <string>
#include <vector>

#include "shard/store/manifest.h"
#include "shard/store/storage.h"

// Recovers a node from damage to its RocksDB database. RocksDB cannot drop a damaged file, so a
// salvage copies all that can be read to a new database. What cannot be trusted is quarantined in
// the folder damaged/. docs/damage.md says what becomes of the replicas.
namespace gorgeous::store {

// A damaged database that a stopping Store passes to the next, to be salvaged. It is still open, so
// it can be read even if RocksDB's log or manifest is what is damaged.
struct Handover {
  std::shared_ptr<db::Database> database;
  std::vector<ReplicaKey> replicas;
  // If one of these replicas would lose records, the salvage is put off.
  std::set<ReplicaKey> needed_whole;
};

// Opens the database meta/ in a node's data folder. Salvages it first if it is handed over, or is
// too damaged to use.
Result<std::shared_ptr<db::Database>> OpenMeta(const std::string& directory, Handover handover,
                                               RepairLog& repairs);

// Reads all of a replica's records, and fails if a salvage could not copy them.
Status CheckReadable(const db::Database& database, const ReplicaKey& key);

enum class InService : std::uint8_t { kAsBefore, kWithLossAccepted };

// Fails if a salvage has put the replica out of service. If only its last writes may be lost and
// the options accept that, it puts the replica back in service instead.
Result<InService> CheckInService(const Storage& storage, const ReplicaKey& key);
// Returns the change that puts the replica back in service.
db::Change EraseOutOfService(const ReplicaKey& key);

// Returns a warning with the cause of the last salvage that quarantined files, or "" if no files
// are in quarantine.
std::string DescribeQuarantine(const std::string& directory);

}  // namespace gorgeous::store
