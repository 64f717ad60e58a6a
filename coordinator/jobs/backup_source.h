#pragma once

#include <cstdint>
#include <map>
#include <set>
#include <vector>

#include "coordinator/jobs/job_tools.h"
#include "gen/shard_types.h"

namespace gorgeous::coordinator {

// What a backup reads from: a collection at one moment, held as snapshots on its nodes. The client
// reads it in *parts*, each of which is one segment or memtable of a replica (see BackupPart in
// thrift/gorgeous.thrift). For one task.
class BackupSource {
 public:
  explicit BackupSource(const JobTools& tools)
      : tools_(tools), kept_at_(tools.cluster.runtime.Now()) {}
  BackupSource(const BackupSource&) = delete;
  BackupSource& operator=(const BackupSource&) = delete;
  ~BackupSource();

  // Takes the snapshots, during which the collection's writes wait, and fills in all of the reply
  // but its job. Of each shard it lists the parts of one replica: an undamaged one with the most
  // points in `known_parts`. Among equals `rotation` decides, so that a second try meets another.
  Task<Result<api::BeginBackupReply>> Open(const Collection& collection,
                                           const std::set<std::int64_t>& known_parts,
                                           std::size_t rotation);

  // Whether the request names rows of this backup.
  Status Check(const api::ReadBackupRequest& request) const;
  // Reads a request that has passed Check, from any replica that has the part.
  Task<Result<api::ReadBackupReply>> Read(const api::ReadBackupRequest& request);

  // The share of the rows that come before the request's.
  double ProgressAt(const api::ReadBackupRequest& request) const;

  // To be called every few seconds, or the nodes forget their snapshots.
  void KeepOpen();

 private:
  struct Snapshot {
    std::uint32_t shard = 0;
    std::int64_t node_id = 0;
    std::int64_t id = 0;
    LogPosition position;
    std::vector<api::BackupPart> parts;
  };
  // Where a part can be read.
  struct Holder {
    std::size_t snapshot = 0;  // Its index in `snapshots_`.
    std::int32_t part = 0;     // The part's index in that snapshot.
  };
  struct Part {
    std::int64_t rows = 0;
    std::int64_t rows_before = 0;
    std::vector<Holder> holders;  // Best first.
  };

  // Fails unless each shard that has been written has one.
  Task<Status> OpenSnapshots(const Collection& collection);
  // Chooses each shard's parts. `acknowledged` has the position of its last write.
  Status ListParts(const Collection& collection,
                   const std::map<std::uint32_t, Watermark>& acknowledged,
                   const std::set<std::int64_t>& known_parts, std::size_t rotation,
                   std::vector<api::BackupPart>& listed);
  // Adds the parts of the first of `ranked`, which are one shard's snapshots.
  void AddParts(const std::vector<std::size_t>& ranked, std::vector<api::BackupPart>& listed);

  const JobTools& tools_;
  std::vector<Snapshot> snapshots_;
  std::map<std::int64_t, Part> parts_;
  std::int64_t rows_ = 0;
  Clock::time_point kept_at_;
};

}  // namespace gorgeous::coordinator
