#pragma once

#include <deque>
#include <vector>

#include "tests/simulation/operator.h"

namespace gorgeous::simulation {

// What goes wrong in a run. It comes in episodes, each of which starts from a healthy cluster, lets
// several faults overlap, and ends when the cluster is healthy again.
//
// If all that knows of a write goes back in time at once, no cluster can notice. So an episode puts
// a folder back only where some server is left that can know better.
class Faults {
 public:
  Faults(World& world, Workload& workload, Tally& tally)
      : world_(world),
        scheduler_(world.scheduler()),
        workload_(workload),
        tally_(tally),
        operator_(world, workload, tally) {}

  Operator& the_operator() { return operator_; }

  // Copies every folder now and then, until StopTakingSnapshots.
  Task<> TakeSnapshots();
  void StopTakingSnapshots() { takes_snapshots_ = false; }

  Task<> RunEpisode();

 private:
  struct Snapshot {
    CatalogFolder catalog;
    std::vector<NodeFolder> nodes;
  };

  void Note(const std::string& fault);
  Machine& AnyMachine() { return world_.machine(scheduler_.Below(world_.size())); }
  Task<> Pause() {
    return world_.Sleep(scheduler_.Between({}, scheduler_.OneIn(3) ? 4500ms : 500ms));
  }

  // The faults that lose no data. Each lasts a random time, and then is undone.
  void StartSomeFaults(bool of_coordinator_too);
  Task<> AwaitFaults();
  Task<> HarmNode();
  Task<> HarmCoordinator();
  Task<> HarmStandby();
  Task<> StopCoordinator();

  Task<> PutNodesBack();
  Task<> StartCopyOfNode();
  Task<> PutNodeBackAndRestartCoordinator();
  Task<> PutCatalogBack();
  Task<> PutCatalogAndNodeBack();
  Task<> StartCopyOfCoordinator();
  Task<> PromoteWhileNodeIsAway();

  // Of the nodes other than `except`, the one with the latest copy of the catalog.
  const Machine& BestInformed(const Machine& except);
  // Whether the catalog or another replica would show that `old` is not the machine's latest
  // folder.
  bool IsWitnessed(const Machine& machine, const NodeFolder& old);

  World& world_;
  Scheduler& scheduler_;
  Workload& workload_;
  Tally& tally_;
  Operator operator_;
  std::deque<Snapshot> snapshots_;
  bool takes_snapshots_ = true;
  int faults_under_way_ = 0;
};

}  // namespace gorgeous::simulation
