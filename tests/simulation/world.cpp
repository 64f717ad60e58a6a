#include "tests/simulation/world.h"

namespace gorgeous::simulation {
namespace {

// Slower than a real node's, since heartbeats are most of a run's events.
constexpr auto kHeartbeatInterval = 230ms;
constexpr auto kHeartbeatTimeout = 2s;
constexpr int kMaxCallsPerBeat = 4;

}  // namespace

// Sends one node's heartbeats, each over a connection that lasts until one of them times out.
class World::Heart : public std::enable_shared_from_this<Heart> {
 public:
  Heart(World& world, Machine& machine) : world_(world), machine_(machine), node_(*machine.node) {}

  void Beat(int calls) {
    if (!node_.alive()) return;
    if (connection_ && !connection_->server->alive()) HangUp();
    if (!connection_)
      connection_ =
          std::make_shared<Connection>(world_.coordinator(), world_.scheduler().NextMoment());
    const std::uint64_t call = ++last_call_;
    sent_at_ = node_.process().Now();
    world_.network_.Carry(machine_, [self = shared_from_this(), connection = connection_, call,
                                     calls, request = node_.MakeHeartbeat(calls > 0)]() mutable {
      connection->server->process().Post(0, [=, request = std::move(request)]() mutable {
        self->Serve(connection, std::move(request), call, calls);
      });
    });
    if (!std::exchange(is_watched_, true)) Watch();
  }

  void HangUp() {
    const std::shared_ptr<Connection> connection = std::exchange(connection_, nullptr);
    if (!connection) return;
    world_.network_.Carry(machine_, [connection] {
      connection->server->process().Post(0, [connection] {
        connection->closed = true;
        connection->server->parts()->membership.Disconnected(connection->id);
      });
    });
  }

 private:
  struct Connection : Cancellation::Source {
    Connection(Coordinator& to, std::uint64_t number) : server(&to), id(number) {}
    bool cancelled() const override { return closed; }

    Coordinator* server;
    std::uint64_t id;
    bool closed = false;
  };

  // Gives up a heartbeat that has had no reply in time.
  void Watch() {
    node_.process().After(kHeartbeatTimeout / 2, 0, [self = shared_from_this()] {
      if (!self->node_.alive()) return;
      self->Watch();
      if (self->node_.process().Now() < self->sent_at_ + kHeartbeatTimeout) return;
      self->HangUp();
      self->Beat(0);
    });
  }

  void Serve(const std::shared_ptr<Connection>& connection, internal::HeartbeatRequest request,
             std::uint64_t call, int calls) {
    Coordinator* server = connection->server;
    const auto answer = [self = shared_from_this(), server, call,
                         calls](Result<internal::HeartbeatReply> reply) {
      if (!server->alive()) reply = Status(Code::kUnavailable, "connection reset");
      self->world_.network_.Carry(self->machine_, [self, call, calls, reply = std::move(reply)] {
        self->node_.process().Post(0,
                                   [self, call, calls, reply] { self->Take(reply, call, calls); });
      });
    };
    if (!server->takes_calls()) return answer(Status(Code::kUnavailable, "connection refused"));
    server->parts()->heartbeats.Handle(std::move(request),
                                       {connection->id, Cancellation(connection)}, answer);
  }

  void Take(const Result<internal::HeartbeatReply>& reply, std::uint64_t call, int calls) {
    if (!node_.alive() || call != last_call_) return;
    if (!reply.ok())
      world_.scheduler().Trace("    {} heartbeat: {}", machine_.address, reply.status().message());
    if (!reply.ok() && connection_->server != &world_.coordinator()) HangUp();
    if (reply.ok() && node_.TakeHeartbeatReply(*reply) && calls + 1 < kMaxCallsPerBeat)
      return Beat(calls + 1);
    node_.process().After(kHeartbeatInterval, 0, [self = shared_from_this(), call] {
      if (call == self->last_call_) self->Beat(0);
    });
  }

  World& world_;
  Machine& machine_;
  Node& node_;
  std::shared_ptr<Connection> connection_;
  std::uint64_t last_call_ = 0;
  Clock::time_point sent_at_;
  bool is_watched_ = false;
};

World::World(Scheduler& scheduler, std::size_t nodes)
    : network_(scheduler), outside_(scheduler), size_(nodes) {
  if (scheduler.OneIn(4)) options_.replace_after = 4s;
  if (scheduler.OneIn(2)) options_.follow_page_bytes = 100;
  StartCoordinator();
  standbys_.resize(scheduler.Below(3));
  RestartStandbys();
  for (std::size_t i = 0; i < nodes; ++i)
    StartNode(AddMachine({.node_id = static_cast<std::int64_t>(i) + 1}));
}

Machine& World::AddMachine(NodeFolder folder) {
  std::deque<Machine>& machines = network_.machines();
  return machines.emplace_back(
      Machine{fmt::format("m{}:1", machines.size() + 1), std::move(folder)});
}

void World::StartNode(Machine& machine) {
  if (machine.node != nullptr) return;
  scheduler().Trace("{} starts", machine.address);
  const auto find_peer = [this, &machine](const std::string& address) -> Node* {
    const Machine& peer = network_.MachineAt(address);
    const bool is_reached = !machine.cut_off_from_nodes && !peer.cut_off_from_nodes &&
                            peer.node != nullptr && !peer.node->process().frozen();
    return is_reached ? peer.node : nullptr;
  };
  machine.node = &nodes_.emplace_back(scheduler(), machine.address, machine.folder, find_peer);
  (hearts_[&machine] = std::make_shared<Heart>(*this, machine))->Beat(0);
}

void World::KillNode(Machine& machine) {
  Node* node = std::exchange(machine.node, nullptr);
  if (node == nullptr) return;
  scheduler().Trace("{} dies", machine.address);
  node->Kill();
  node->process().Thaw();
  hearts_.at(&machine)->HangUp();
}

Coordinator& World::NewCoordinator() {
  return coordinators_.emplace_back(network_, catalog_folder_, control_, options_);
}

void World::StartCoordinator() {
  const auto heir = std::ranges::find_if(standbys_, [](Coordinator* standby) {
    return standby->alive() && !standby->process().frozen() && standby->has_etcd_lease();
  });
  const bool by_standby = heir != standbys_.end() && !scheduler().OneIn(3);
  scheduler().Trace("a {} takes over", by_standby ? "standby" : "new coordinator");
  Coordinator& started = by_standby ? *std::exchange(*heir, nullptr) : NewCoordinator();
  started.TakeOver();
  if (started.parts() != nullptr) active_ = &started;
  if (by_standby) RestartStandbys();
}

void World::RestartStandbys() {
  for (Coordinator*& standby : standbys_) {
    if (standby != nullptr && standby->alive()) continue;
    standby = &NewCoordinator();
    standby->StandBy();
  }
}

Coordinator& World::AnyCoordinator() {
  const std::size_t choice = scheduler().Below(1 + 2 * standbys_.size());
  return choice == 0 ? coordinator() : *standbys_[(choice - 1) / 2];
}

Coordinator& World::StartStrayCoordinator(CatalogFolder folder) {
  Coordinator& stray = coordinators_.emplace_back(
      network_, stray_folders_.emplace_back(std::move(folder)), stray_control_, options_);
  stray.TakeOver();
  return stray;
}

void World::KillAll() {
  for (Machine& machine : network_.machines()) KillNode(machine);
  for (Coordinator& coordinator : coordinators_) coordinator.Kill();
}

std::size_t World::StuckTasks() const {
  std::size_t tasks = 0;
  for (const Coordinator& coordinator : coordinators_) tasks += coordinator.running_tasks();
  return tasks;
}

}  // namespace gorgeous::simulation
