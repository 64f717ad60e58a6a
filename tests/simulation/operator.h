#pragma once

#include "tests/simulation/workload.h"

namespace gorgeous::simulation {

// The person who runs the cluster: waits for it to mend itself, and decides where it cannot.
class Operator {
 public:
  // What the cluster may ask for. If it needs anything else in order to mend, it has failed.
  struct Remedies {
    bool promotion = false;
    bool catalog_recovery = false;
    // The nodes' copies of the catalog may have diverged, and this node has the right one.
    std::int64_t recover_from = 0;
  };

  Operator(World& world, Workload& workload, Tally& tally)
      : world_(world), workload_(workload), tally_(tally) {}

  // Ends once every node is live and every replica serves, with no deletion pending. All processes
  // must be running. With `until_jobs_end` it waits for that too.
  Task<> AwaitHealth(Remedies remedies, bool until_jobs_end);

  // Promotes another replica of each shard whose only in-sync one is on the node.
  Task<> PromoteShardsOn(std::int64_t lost_node);

  // Whether some shard is stopped, or the catalog cannot be served from.
  bool IsDecisionNeeded();

 private:
  // Says what is wrong, or returns "".
  std::string Examine(bool until_jobs_end);
  Task<> RecoverCatalog(std::int64_t from_node);
  Task<> PromoteStoppedShards();
  Task<> Promote(const coordinator::Collection& collection, std::uint32_t shard);
  Task<> UndrainAll();
  Task<> CancelJobsOn(const std::string& collection);

  World& world_;
  Workload& workload_;
  Tally& tally_;
};

}  // namespace gorgeous::simulation
