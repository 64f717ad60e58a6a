#include "tests/simulation/faults.h"

#include <algorithm>

#include "coordinator/placement/router/centroid_router.h"

namespace gorgeous::simulation {
namespace {

coordinator::ClusterViewPtr ViewOf(const coordinator::Records& records) {
  return coordinator::CatalogCopy::Decode(records, coordinator::CentroidRouter::Decode)->view;
}

coordinator::Watermark ReachedBy(const NodeFolder& folder, const ReplicaKey& key) {
  const auto found = folder.replicas.find(key);
  if (found == folder.replicas.end()) return {};
  return {found->second.position.epoch, found->second.position.sequence};
}

// Whether `passes` holds for each shard that has a replica in sync on the node.
bool AllShardsOn(const coordinator::ClusterView& view, std::int64_t node_id,
                 const std::function<bool(const coordinator::Shard&, const ReplicaKey&)>& passes) {
  for (const auto& [name, collection] : view.collections()) {
    for (std::int32_t number = 0; number < std::ssize(collection->shards); ++number) {
      const coordinator::Shard& shard = collection->shards[number];
      const bool is_on_node = std::ranges::count(shard.InSync(), node_id) > 0;
      if (is_on_node && !passes(shard, {collection->id, number, shard.generation})) return false;
    }
  }
  return true;
}

}  // namespace

void Faults::Note(const std::string& fault) {
  scheduler_.Trace("FAULT: {}", fault);
  ++tally_["faults: " + fault];
}

Task<> Faults::TakeSnapshots() {
  while (takes_snapshots_) {
    Snapshot& snapshot = snapshots_.emplace_back(Snapshot{world_.catalog_folder()});
    for (std::size_t i = 0; i < world_.size(); ++i)
      snapshot.nodes.push_back(world_.machine(i).folder);
    scheduler_.Trace("snapshot {}", snapshots_.size() - 1);
    co_await world_.Sleep(scheduler_.Between({}, 3s));
  }
}

Task<> Faults::RunEpisode() {
  const std::size_t choice = scheduler_.Below(14);
  if (choice < 4) {
    StartSomeFaults(true);
    co_await AwaitFaults();
    co_await operator_.AwaitHealth(Operator::Remedies(), false);
  } else if (choice < 6) {
    co_await PutNodesBack();
  } else if (choice < 7) {
    co_await StartCopyOfNode();
  } else if (choice < 9) {
    co_await PutNodeBackAndRestartCoordinator();
  } else if (choice < 10) {
    co_await PutCatalogBack();
  } else if (choice < 11) {
    co_await PutCatalogAndNodeBack();
  } else if (choice < 13) {
    co_await PromoteWhileNodeIsAway();
  } else {
    co_await StartCopyOfCoordinator();
  }
  workload_.CheckGivenUpWritesAreKept();
}

// ---- Faults that lose no data ----

void Faults::StartSomeFaults(bool of_coordinator_too) {
  for (std::size_t count = 1 + scheduler_.Below(3); count > 0; --count, ++faults_under_way_) {
    world_.outside().Spawn(HarmNode());
  }
  if (!world_.standbys().empty() && !scheduler_.OneIn(4)) {
    ++faults_under_way_;
    world_.outside().Spawn(HarmStandby());
  }
  if (!of_coordinator_too || scheduler_.OneIn(4)) return;
  ++faults_under_way_;
  world_.outside().Spawn(HarmCoordinator());
}

Task<> Faults::AwaitFaults() {
  while (faults_under_way_ > 0) co_await world_.Sleep(100ms);
}

Task<> Faults::HarmNode() {
  co_await Pause();
  Machine& machine = AnyMachine();
  Node* node = machine.node;
  const std::size_t choice = node == nullptr ? 0 : scheduler_.Below(10);
  if (choice < 2) {
    Note("messages lost, delayed and reordered");
    ++world_.network().storms;
    co_await Pause();
    --world_.network().storms;
  } else if (choice < 5) {
    Note("node killed");
    world_.KillNode(machine);
    co_await Pause();
    world_.StartNode(machine);
  } else if (choice < 6) {
    Note("node frozen");
    node->process().Freeze(scheduler_.OneIn(2));
    co_await Pause();
    node->process().Thaw();
  } else {
    const std::array<std::pair<const char*, bool*>, 4> switches = {
        {{"node cut off from the coordinator", &machine.cut_off},
         {"node cut off from other nodes", &machine.cut_off_from_nodes},
         {"node's disk full", &node->disk_is_full},
         {"node's indexing behind", &node->indexing_is_behind}}};
    bool* is_on = switches.at(choice - 6).second;
    Note(switches.at(choice - 6).first);
    *is_on = true;
    co_await Pause();
    *is_on = false;
  }
  --faults_under_way_;
}

Task<> Faults::HarmStandby() {
  co_await Pause();
  Coordinator& standby = *scheduler_.Pick(world_.standbys());
  const std::size_t choice = scheduler_.Below(6);
  if (choice < 1) {
    Note("standby killed");
    standby.Kill();
    co_await Pause();
    world_.RestartStandbys();
  } else if (choice < 2) {
    Note("standby frozen or suspended");
    standby.process().Freeze(scheduler_.OneIn(2));
    co_await Pause();
    co_await Pause();
    standby.process().Thaw();
  } else {
    Note(choice < 3   ? "standby cut off from etcd"
         : choice < 4 ? "standby cut off from etcd and the active one"
                      : "standby cut off from the active one");
    standby.cut_off_from_etcd = choice < 4;
    standby.link().cut_off = choice >= 3;
    co_await world_.Sleep(scheduler_.Between({}, 8s));
    standby.cut_off_from_etcd = false;
    standby.link().cut_off = !standby.alive();
  }
  --faults_under_way_;
}

Task<> Faults::StopCoordinator() {
  Coordinator& server = world_.coordinator();
  if (scheduler_.OneIn(3)) co_await server.Stop();
  server.Kill();
}

Task<> Faults::HarmCoordinator() {
  co_await Pause();
  Coordinator& server = world_.coordinator();
  const std::size_t choice = scheduler_.Below(6);
  if (choice < 1) {
    Note("coordinator frozen or suspended");
    server.process().Freeze(scheduler_.OneIn(2));
    co_await Pause();
    server.process().Thaw();
  } else if (choice < 2) {
    Note("coordinator deposed while frozen or suspended");
    server.process().Freeze(scheduler_.OneIn(2));
    server.fenced = true;
    world_.StartCoordinator();
    co_await Pause();
    server.process().Thaw();
    co_await Pause();
    server.Kill();
  } else {
    if (choice < 3) {
      Note("catalog writes fail");
      server.writes_fail = true;
    } else if (choice < 4) {
      Note("coordinator killed in a catalog write");
      server.writes_before_crash = static_cast<int>(scheduler_.Below(3));
    } else {
      Note("coordinator killed or stopped");
    }
    if (choice < 4) co_await Pause();
    server.writes_fail = false;
    if (choice > 2 || scheduler_.OneIn(2)) {
      co_await StopCoordinator();
      co_await Pause();
      world_.StartCoordinator();
    }
  }
  --faults_under_way_;
}

// ---- Old and copied folders ----

// The coordinator stays up, and remembers each shard's last write.
Task<> Faults::PutNodesBack() {
  StartSomeFaults(false);
  std::map<std::size_t, NodeFolder> latest;
  for (std::size_t count = 1 + scheduler_.Below(2); count > 0; --count) {
    const std::size_t index = scheduler_.Below(world_.size());
    Machine& machine = world_.machine(index);
    co_await Pause();
    Note("node's folder put back");
    world_.KillNode(machine);
    latest.emplace(index, std::exchange(machine.folder, scheduler_.Pick(snapshots_).nodes[index]));
    world_.StartNode(machine);
  }
  co_await AwaitFaults();
  co_await Pause();
  if (operator_.IsDecisionNeeded() && scheduler_.OneIn(2)) {
    for (auto& [index, folder] : latest) {
      Note("node's latest folder put back after all");
      world_.KillNode(world_.machine(index));
      world_.machine(index).folder = std::move(folder);
      world_.StartNode(world_.machine(index));
    }
  }
  const Operator::Remedies remedies{.promotion = true};
  co_await operator_.AwaitHealth(remedies, false);
}

Task<> Faults::StartCopyOfNode() {
  Note("copy of a node started");
  StartSomeFaults(false);
  const std::size_t index = scheduler_.Below(world_.size());
  Machine& copy = world_.AddMachine(scheduler_.Pick(snapshots_).nodes[index]);
  const bool takes_over = scheduler_.OneIn(2);
  if (takes_over) world_.KillNode(world_.machine(index));
  world_.StartNode(copy);
  co_await Pause();
  world_.StartNode(world_.machine(index));
  co_await AwaitFaults();
  world_.KillNode(copy);
  const Operator::Remedies remedies{.promotion = true};
  co_await operator_.AwaitHealth(remedies, false);
}

bool Faults::IsWitnessed(const Machine& machine, const NodeFolder& old) {
  const auto is_witnessed = [&](const coordinator::Shard& shard, const ReplicaKey& key) {
    return shard.InSync().size() > 1 || shard.clean || ReachedBy(old, key) < shard.watermark ||
           ReachedBy(old, key) == ReachedBy(machine.folder, key);
  };
  return AllShardsOn(*ViewOf(world_.catalog_folder().records), old.node_id, is_witnessed);
}

// Only what is on the other disks can tell. They return in any order.
Task<> Faults::PutNodeBackAndRestartCoordinator() {
  if (scheduler_.OneIn(2)) {
    StartSomeFaults(false);
    co_await Pause();
  }
  co_await StopCoordinator();
  co_await AwaitFaults();
  const std::size_t index = scheduler_.Below(world_.size());
  for (std::size_t i = 0; i < world_.size(); ++i) {
    if (i == index || !scheduler_.OneIn(4)) world_.KillNode(world_.machine(i));
  }
  Machine& machine = world_.machine(index);
  const NodeFolder& old = scheduler_.Pick(snapshots_).nodes[index];
  const bool is_put_back = IsWitnessed(machine, old);
  if (is_put_back) {
    Note("node's folder put back, and the coordinator restarted");
    machine.folder = old;
  }
  world_.StartNode(machine);
  world_.StartCoordinator();
  co_await world_.Sleep(scheduler_.Between(1s, 5s));
  for (std::size_t i = 0; i < world_.size(); ++i) {
    world_.StartNode(world_.machine(i));
    co_await world_.Sleep(scheduler_.Between({}, 1s));
  }
  const Operator::Remedies remedies{.promotion = is_put_back};
  co_await operator_.AwaitHealth(remedies, false);
}

// The nodes' copies of the catalog can tell, provided that they are heard in time.
Task<> Faults::PutCatalogBack() {
  StartSomeFaults(false);
  co_await Pause();
  co_await StopCoordinator();
  co_await AwaitFaults();
  co_await world_.Sleep(3s);  // For a heartbeat that a fault has left waiting.
  const bool is_lost = scheduler_.OneIn(3);
  Note(is_lost ? "catalog lost" : "catalog put back");
  CatalogFolder old = is_lost ? CatalogFolder() : scheduler_.Pick(snapshots_).catalog;
  old.identity =
      scheduler_.OneIn(2) ? world_.catalog_folder().identity : world_.outside().RandomId();
  const CatalogFolder latest = std::exchange(world_.catalog_folder(), std::move(old));
  world_.StartCoordinator();
  co_await world_.Sleep(scheduler_.Between(1500ms, 3s));
  const bool is_noticed = !world_.coordinator().parts()->CheckCatalogServes().ok();
  if (is_noticed && scheduler_.OneIn(2)) {
    // The refusal must outlast a restart, and a crash in the middle of the recovery.
    if (scheduler_.OneIn(2)) {
      world_.coordinator().writes_before_crash = static_cast<int>(scheduler_.Below(5));
      const api::RecoverCatalogRequest request;
      static_cast<void>(co_await world_.Call(&coordinator::Service::RecoverCatalog, request));
    } else if (scheduler_.OneIn(2)) {
      world_.coordinator().Kill();
      world_.catalog_folder() = latest;
    }
    world_.coordinator().Kill();
    world_.StartCoordinator();
  }
  const Operator::Remedies remedies{.catalog_recovery = true};
  co_await operator_.AwaitHealth(remedies, false);
}

const Machine& Faults::BestInformed(const Machine& except) {
  const Machine* best = &world_.machine(&except == &world_.machine(0) ? 1 : 0);
  for (std::size_t i = 0; i < world_.size(); ++i) {
    const Machine& other = world_.machine(i);
    if (&other != &except &&
        other.folder.catalog_version.revision > best->folder.catalog_version.revision)
      best = &other;
  }
  return *best;
}

// The coordinator and one node go back together, and at first no other node runs. If the catalog
// can tell that it is a copy, it must wait for them. If not, the two serve old data, and the
// cluster has two histories once the others return, of which the operator gives one up.
Task<> Faults::PutCatalogAndNodeBack() {
  const Snapshot& old = scheduler_.Pick(snapshots_);
  const std::size_t index = scheduler_.Below(world_.size());
  Machine& machine = world_.machine(index);
  co_await world_.coordinator().Stop();
  for (std::size_t i = 0; i < world_.size(); ++i) world_.KillNode(world_.machine(i));
  const Machine& best = BestInformed(machine);
  const auto is_shared = [](const coordinator::Shard& shard, const ReplicaKey&) {
    return shard.InSync().size() > 1;
  };
  Operator::Remedies remedies;
  bool can_tell = true;
  // The other nodes must know all that this one does, and have its writes.
  if (best.folder.catalog_version.revision >= machine.folder.catalog_version.revision &&
      AllShardsOn(*world_.view(), machine.folder.node_id, is_shared) &&
      AllShardsOn(*ViewOf(best.folder.CatalogRecords()), machine.folder.node_id, is_shared)) {
    can_tell = scheduler_.OneIn(2);
    Note(can_tell ? "catalog and a node's folder put back together"
                  : "catalog and a node's folder put back unnoticed");
    machine.folder = old.nodes[index];
    world_.catalog_folder() = {old.catalog.records,
                               can_tell ? world_.outside().RandomId() : old.catalog.identity};
    remedies = {.promotion = true, .catalog_recovery = true, .recover_from = best.folder.node_id};
    if (!can_tell) workload_.BeginToGiveUpAll();
  }
  world_.StartNode(machine);
  world_.StartCoordinator();
  co_await world_.Sleep(scheduler_.Between(1s, 5s));
  for (std::size_t i = 0; i < world_.size(); ++i) world_.StartNode(world_.machine(i));
  co_await operator_.AwaitHealth(remedies, false);
  if (!can_tell) workload_.EndGivingUpAll();
}

// One node misses writes, and then the only one that has them goes. It is given up for lost, and
// returns.
Task<> Faults::PromoteWhileNodeIsAway() {
  Note("node given up for lost, which then returns");
  Machine& lagging = AnyMachine();
  Machine& lost = AnyMachine();
  world_.KillNode(lagging);
  co_await Pause();
  world_.StartNode(lagging);
  co_await world_.Sleep(scheduler_.Between({}, 300ms));
  world_.KillNode(lost);
  co_await world_.Sleep(1s);
  co_await operator_.PromoteShardsOn(lost.folder.node_id);
  StartSomeFaults(true);
  co_await Pause();
  world_.StartNode(lost);
  co_await AwaitFaults();
  co_await operator_.AwaitHealth(Operator::Remedies(), false);
}

Task<> Faults::StartCopyOfCoordinator() {
  Note("copy of the coordinator started");
  CatalogFolder copy =
      scheduler_.OneIn(2) ? world_.catalog_folder() : scheduler_.Pick(snapshots_).catalog;
  Coordinator& stray = world_.StartStrayCoordinator(std::move(copy));
  co_await workload_.TryStrayCoordinator(stray);
  stray.Kill();
}

}  // namespace gorgeous::simulation
