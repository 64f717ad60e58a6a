#pragma once

#include <deque>
#include <map>
#include <memory>
#include <string>

#include "coordinator/membership/node_transport.h"
#include "tests/simulation/node.h"

namespace gorgeous::simulation {

// A place where a node runs, and its link to the coordinators.
struct Machine {
  std::string address;
  NodeFolder folder;
  Node* node = nullptr;  // Null while none runs.
  bool cut_off = false;  // Nothing passes between it and a coordinator.
  bool cut_off_from_nodes = false;
};

// Delays, loses and so reorders messages. A request that is held up is still delivered, however
// long ago its sender gave up.
class Network {
 public:
  explicit Network(Scheduler& scheduler) : scheduler_(scheduler) {}

  Scheduler& scheduler() const { return scheduler_; }
  std::deque<Machine>& machines() { return machines_; }
  Machine& MachineAt(const std::string& address);

  // While this is above 0, some messages are lost and some take many seconds.
  int storms = 0;

  // Runs `arrive` at the other end of the machine's link, unless the message is lost.
  void Carry(const Machine& machine, std::function<void()> arrive);
  // The same between two coordinators.
  void Carry(std::function<void()> arrive);

 private:
  Scheduler& scheduler_;
  std::deque<Machine> machines_;
};

// One coordinator's end of the network.
class SimulatedTransport final : public coordinator::NodeTransport {
 public:
  SimulatedTransport(Network& network, Process& process) : network_(network), process_(process) {}

  void Send(const Exchange& exchange, Callback<std::string_view> done) override;
  void AbandonUnwanted(const NodeCheck& check) override;
  void Close() override;

  // Sends nothing from now on, and closes soon. Unlike Close, it runs no callback before it
  // returns.
  void Disconnect();

 private:
  struct Open {
    Clock::time_point deadline;
    std::int64_t watched_node = 0;
    Cancellation cancellation;
    Callback<std::string_view> done;
  };

  // Does nothing if the exchange has ended already.
  void End(std::uint64_t number, const Result<std::string>& frame);

  Network& network_;
  Process& process_;
  bool closed_ = false;
  std::uint64_t last_number_ = 0;
  std::map<std::uint64_t, Open> open_;
};

}  // namespace gorgeous::simulation
