#pragma once

#include <cstdint>
#include <memory>
#include <set>
#include <string>
#include <unordered_set>
#include <vector>

#include "coordinator/jobs/running_job.h"
#include "coordinator/replication/replicated_log.h"

namespace gorgeous::coordinator {

// The ids that clients write while a job builds new replicas, which must be written there too
// before those take over. Used only under the collection's ExclusiveLock.
class ChangedKeys final : public ReplicatedLog::Listener {
 public:
  // The limit on their memory. Past it the job fails.
  static constexpr std::uint64_t kMaxChangedBytes = std::uint64_t{1} << 30;

  // With `keep_hashes` it remembers the hash of each key even after that has been taken.
  ChangedKeys(std::shared_ptr<RunningJob> job, bool keep_hashes)
      : job_(std::move(job)), keeps_hashes_(keep_hashes) {}

  void OnChanged(std::span<const std::string> keys) override;

  // Of those that have not been taken.
  std::size_t size() const { return keys_.size(); }
  std::vector<std::string> Take(std::size_t most);

  // As ImportedKeys::HashOf gives them.
  std::unordered_set<std::uint64_t>& hashes() { return hashes_; }

 private:
  const std::shared_ptr<RunningJob> job_;
  const bool keeps_hashes_;
  std::set<std::string> keys_;
  std::unordered_set<std::uint64_t> hashes_;
  std::uint64_t bytes_ = 0;
};

}  // namespace gorgeous::coordinator
