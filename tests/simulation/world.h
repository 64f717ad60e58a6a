#pragma once

#include <deque>
#include <memory>

#include "coordinator/runtime/future.h"
#include "tests/simulation/coordinator.h"

namespace gorgeous::simulation {

using coordinator::Task;

// A simulated cluster: its machines, the processes that have run on them, and the heartbeats
// between.
class World {
 public:
  World(Scheduler& scheduler, std::size_t nodes);

  Scheduler& scheduler() { return network_.scheduler(); }
  Network& network() { return network_; }
  // Runs the clients and the operator.
  Process& outside() { return outside_; }
  Task<> Sleep(Clock::duration duration) { return coordinator::Sleep(outside_, duration); }

  // Those that it began with. The network may have further ones, which run copies.
  std::size_t size() const { return size_; }
  Machine& machine(std::size_t index) { return network_.machines()[index]; }
  Machine& AddMachine(NodeFolder folder);
  // Both do nothing if that is the state already.
  void StartNode(Machine& machine);
  void KillNode(Machine& machine);

  CatalogFolder& catalog_folder() { return catalog_folder_; }
  // The one that nodes and clients are pointed at. It may be dead.
  Coordinator& coordinator() { return *active_; }
  coordinator::ClusterViewPtr view() { return active_->parts()->catalog->view(); }
  // Replaces that one, which must be dead or fenced: with a standby, or with a new process.
  void StartCoordinator();
  // Some runs have none. They may be dead.
  const std::vector<Coordinator*>& standbys() const { return standbys_; }
  // Replaces those that are dead.
  void RestartStandbys();
  // For a client that lists all coordinators.
  Coordinator& AnyCoordinator();
  // Starts one that nothing is pointed at, on its own copy of `folder`.
  Coordinator& StartStrayCoordinator(CatalogFolder folder);

  template <typename Request, typename Reply>
  Task<Result<Reply>> Call(Coordinator& server, coordinator::ServiceMethod<Request, Reply> method,
                           const Request& request, Clock::duration patience) {
    const coordinator::Future<Result<Reply>> reply(outside_);
    const Callback<Reply> done = [reply](const Result<Reply>& outcome) { reply.Set(outcome); };
    server.Call(method, request, patience, done);
    co_return co_await reply.Get();
  }
  template <typename Request, typename Reply>
  Task<Result<Reply>> Call(coordinator::ServiceMethod<Request, Reply> method,
                           const Request& request) {
    return Call(coordinator(), method, request, 20s);
  }

  // Kills every process, after which the scheduler runs out of events.
  void KillAll();
  // Then, the coordinators' tasks that have never ended.
  std::size_t StuckTasks() const;

 private:
  class Heart;

  Coordinator& NewCoordinator();

  Network network_;
  Process outside_;
  const std::size_t size_;
  // The simulated nodes hold no vectors to measure or to learn from.
  coordinator::ServiceOptions options_{.measures_recall = false, .updates_routers = false};
  CatalogFolder catalog_folder_;
  std::deque<CatalogFolder> stray_folders_;
  Control control_;
  Control stray_control_;
  std::deque<Node> nodes_;
  std::map<const Machine*, std::shared_ptr<Heart>> hearts_;
  std::deque<Coordinator> coordinators_;
  Coordinator* active_ = nullptr;
  std::vector<Coordinator*> standbys_;
};

}  // namespace gorgeous::simulation
