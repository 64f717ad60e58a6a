#pragma once

#include <atomic>
#include <cstdint>
#include <optional>
#include <string>

#include "common/base/feature_level.h"
#include "common/base/mutex.h"
#include "common/db/database.h"

// A node's identity says which node and cluster a data folder belongs to, and which programs may
// open it. RocksDB holds it, and the file `identity` holds a copy that outlasts damage to RocksDB.
// In this header, `directory` is always the node's data folder.
namespace gorgeous::store {

// The feature level from which a node's records have tagged fields.
inline constexpr std::int32_t kTaggedRecordsLevel = 2;

// thrift/node_records.thrift explains the fields.
struct Identity {
  std::int64_t node_id = 0;
  std::int64_t cluster_id = 0;
  std::int64_t term = 0;
  std::int32_t feature_level = kFeatureLevels.oldest;

  bool operator==(const Identity&) const = default;
};

std::string IdentityPathIn(const std::string& directory);

// Returns nothing for a new database. Both readers fail with kFailedPrecondition if the identity
// is a later release's.
Result<std::optional<Identity>> ReadIdentity(const db::Database& database);
Result<Identity> ReadIdentityFile(const std::string& directory);

// Fails only if the file shows that a later release has used the folder. Call it before opening
// RocksDB, which writes to its files even as it opens them.
Status CheckIdentityFile(const std::string& directory);

db::Change Put(const Identity& identity);

// Holds a running node's identity, and stores each change to it. Thread-safe once it is loaded.
//
// It also upgrades a folder of release 0.1.0. Such a folder must stay usable by 0.1.0 until the
// node hears from a coordinator that it can work with, and from then on 0.1.0 must refuse it.
// Writing the identity as a tagged record does the second. So nothing that runs by itself writes a
// tagged record until upgraded(), and whatever writes one for a coordinator calls Upgrade first.
class IdentityStore {
 public:
  // `database` and `repairs` must outlive it.
  IdentityStore(db::Database& database, std::string directory, RepairLog& repairs)
      : database_(database), directory_(std::move(directory)), repairs_(repairs) {}

  // Reads the stored identity, and returns false if there is none.
  Result<bool> Load();
  // Stores the identity of a new node, with a random id.
  Status Create();

  // These never wait for the disk.
  std::int64_t node_id() const { return node_id_; }
  std::int64_t cluster_id() const { return cluster_id_; }
  std::int64_t highest_term() const { return term_; }
  bool upgraded() const { return upgraded_; }

  // Makes sure that the identity is durable as a tagged record. It costs nothing once it is.
  Status Upgrade();

  // Takes the cluster id and feature level from a heartbeat's reply. If the node cannot work at
  // that level, it fails and changes nothing. A node that is in a cluster keeps that cluster's id.
  Status JoinCluster(std::int64_t cluster_id, std::int32_t feature_level);

  // Refuses a term below the highest joined, since that coordinator has been replaced, and
  // remembers any other. Call it only for a coordinator that the node can work with.
  Status JoinTerm(std::int64_t term);
  // Durably forgets the terms joined so far, which were of a history that an operator has given up.
  Status ForgetTerms();

  // Writes the file `identity` again if it differs from RocksDB's record.
  void RepairFile();

 private:
  // Stores `identity`, with the highest term joined, in RocksDB and then in the file.
  Status Write(Identity identity) REQUIRES(mutex_);
  void NoteStored(const Identity& identity, std::string record) REQUIRES(mutex_);
  void RepairFileLocked() const REQUIRES(mutex_);

  db::Database& database_;
  const std::string directory_;
  RepairLog& repairs_;

  Mutex mutex_;  // Held across writes to the disk.
  Identity stored_ GUARDED_BY(mutex_);
  // The bytes of `stored_`. The file is repaired from these, which leaves its format as it is.
  std::string record_ GUARDED_BY(mutex_);

  // These follow `stored_`, for callers that must not wait for `mutex_`.
  std::atomic<std::int64_t> node_id_ = 0;
  std::atomic<std::int64_t> cluster_id_ = 0;
  std::atomic<std::int64_t> term_ = 0;  // Above stored_.term after a failed write.
  std::atomic<bool> upgraded_ = false;
};

}  // namespace gorgeous::store
