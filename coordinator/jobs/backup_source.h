#pragma once

#include <cstdint>
#include <map>
#include <set>
#include <vector>

#include "coordinator/jobs/generation.h"

namespace gorgeous::coordinator {

// A collection at one moment, held as snapshots on its nodes. For one thread; Open and Read wait
// for nodes.
class BackupSource {
 public:
  explicit BackupSource(const JobTools& tools) : tools_(tools) {}
  BackupSource(const BackupSource&) = delete;
  BackupSource& operator=(const BackupSource&) = delete;
  ~BackupSource();

  // Holds up the collection's writes meanwhile. Fills in all of the reply but its job. Of a shard's
  // replicas it takes a sound one with the most points in `known_parts`, and of equals the one that
  // `rotation` picks, so that another try meets another replica.
  Result<api::BeginBackupReply> Open(const Collection& collection,
                                     const std::set<std::int64_t>& known_parts,
                                     std::size_t rotation);

  // Whether the request names rows of this backup.
  Status Check(const api::ReadBackupRequest& request) const;
  // Of a checked request. Tries each replica that has the part.
  Result<api::ReadBackupReply> Read(const api::ReadBackupRequest& request);

  // The share of the rows that come before the request's.
  double ProgressAt(const api::ReadBackupRequest& request) const;

  // To be called every few seconds, or the nodes forget their snapshots.
  void KeepOpen();

 private:
  struct Snapshot {
    std::uint32_t shard = 0;
    std::int64_t node_id = 0;
    std::int64_t id = 0;
    internal::Position position;
    std::vector<api::BackupPart> parts;
  };
  struct Holder {
    std::size_t snapshot = 0;  // Its place in `snapshots_`.
    std::int32_t part = 0;     // The part's place in that.
  };
  struct Part {
    std::int64_t rows = 0;
    std::int64_t rows_before = 0;
    std::vector<Holder> holders;  // Best first.
  };

  // Fails unless each shard that has been written has one.
  Status OpenSnapshots(const Collection& collection);
  // Adds the parts of the first of `ranked`, which are one shard's snapshots.
  void AddParts(const std::vector<std::size_t>& ranked, std::vector<api::BackupPart>& listed);

  const JobTools tools_;
  std::vector<Snapshot> snapshots_;
  std::map<std::int64_t, Part> parts_;
  std::int64_t rows_ = 0;
  Clock::time_point kept_at_ = Clock::now();
};

}  // namespace gorgeous::coordinator
