#pragma once

#include <map>

#include "coordinator/membership/active_link.h"
#include "tests/simulation/network.h"

namespace gorgeous::simulation {

class Coordinator;

// One standby's way to the active coordinator.
class SimulatedLink final : public coordinator::ActiveLink {
 public:
  SimulatedLink(Network& network, Process& process) : network_(network), process_(process) {}

  // Nothing passes while this is set.
  bool cut_off = false;

  // Null for none. The calls that are under way to another then fail.
  void SetActive(Coordinator* active);

  void Send(const rpc::Struct& request, const Origin& origin,
            Callback<std::string_view> done) override;
  Status Refusal() const override { return {Code::kStandby, "this coordinator is a standby"}; }

 private:
  struct Exchange;

  // Returns false if `request` is not for that method.
  template <typename Method>
  bool TrySend(Method method, const rpc::Struct& request,
               const std::shared_ptr<Exchange>& exchange);
  // Does nothing if the exchange has ended already.
  void End(std::uint64_t number, const Result<std::string>& frame);

  Network& network_;
  Process& process_;
  Coordinator* active_ = nullptr;
  std::map<std::uint64_t, std::shared_ptr<Exchange>> open_;
};

}  // namespace gorgeous::simulation
