#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>

#include "coordinator/service/components.h"
#include "coordinator/service/roles.h"
#include "coordinator/service/service.h"
#include "coordinator/service/standby.h"
#include "tests/simulation/link.h"

namespace gorgeous::simulation {

// Where the catalog is stored. It stands for a coordinator's folder, or for etcd.
struct CatalogFolder {
  coordinator::Records records;
  std::int64_t identity = 1;  // As in CatalogStore::Info.
};

// What etcd holds beside the catalog.
struct Control {
  // The standbys' leases, each with the time at which it expires.
  std::map<std::int64_t, Clock::time_point> leases;
  Coordinator* active = nullptr;
};

// One run of a coordinator: the product's own components, from the service down, on a simulated
// process. It must outlive the scheduler's events.
class Coordinator {
 public:
  // It starts as a standby, and uses `folder` and `control` until it is fenced or killed.
  Coordinator(Network& network, CatalogFolder& folder, Control& control,
              coordinator::ServiceOptions options);

  // Makes it the active one, unless it cannot open the catalog.
  void TakeOver();
  // Starts a standby's rounds in etcd, without which it serves nothing.
  void StandBy();

  // Null unless it has taken over.
  coordinator::Components* parts() { return parts_.get(); }
  SimulatedLink& link() { return link_; }
  bool has_etcd_lease() const {
    return control_.leases.contains(lease_id_) && scheduler_.now() < lease_end_;
  }
  bool serves_as_standby() const { return roles_.ReadsAsStandby(); }
  Process& process() { return process_; }
  bool alive() const { return alive_; }
  std::size_t running_tasks() const { return process_.running_tasks(); }
  bool takes_calls() const { return alive_ && !stopping_ && !fenced; }

  // The faults of its store. A write that fails has applied half of the time.
  bool writes_fail = false;
  std::optional<int> writes_before_crash;
  // It has lost its lease. As on etcd, its store takes no more writes.
  bool fenced = false;
  bool cut_off_from_etcd = false;  // As a standby.

  // From now on nothing that it does reaches a store, a node or a client.
  void Kill();
  // Stops as on SIGTERM.
  coordinator::Task<> Stop();

  // Calls the service. A call fails if the coordinator dies, or after `patience`, when its caller
  // leaves. `standby` is set for a call that a standby passes on, and tells whether that has left.
  template <typename Request, typename Reply>
  void Call(coordinator::ServiceMethod<Request, Reply> method, Request request,
            Clock::duration patience, const Callback<Reply>& done,
            const std::optional<Cancellation>& standby = {}) {
    const std::shared_ptr<Connection> connection = Connect(patience, done);
    connection->standby = standby;
    process_.Post(0, [this, method, request = std::move(request), connection, done]() mutable {
      if (connection->closed) return;
      const coordinator::CallContext context{.principal = {Role::kAdmin},
                                             .cancellation = Cancellation(connection),
                                             .connection_id = connection->number,
                                             .forwarded = connection->standby.has_value()};
      (service_.*method)(context, std::move(request),
                         [this, connection, done](const Result<Reply>& reply) {
                           if (connection->closed || calls_.erase(connection->number) == 0) return;
                           scheduler_.After(1s, [connection] { connection->closed = true; });
                           done(reply);
                         });
    });
  }

 private:
  class Store;
  struct Connection : Cancellation::Source {
    bool cancelled() const override { return closed || (standby && standby->cancelled()); }
    std::optional<Cancellation> standby;

    std::uint64_t number = 0;
    bool closed = false;
  };

  std::shared_ptr<Connection> Connect(Clock::duration patience,
                                      const std::function<void(const Status&)>& fail);
  void Break(std::uint64_t call_number, const Status& why);
  // One round of a standby in etcd, as in election/election.cpp. It schedules the next.
  void AskEtcd();
  void LoseLease();
  coordinator::Task<> StopAll();

  Scheduler& scheduler_;
  const std::uint64_t number_ = scheduler_.NextMoment();
  CatalogFolder& folder_;
  Control& control_;
  const coordinator::ServiceOptions options_;
  Process process_;
  SimulatedTransport transport_;
  SimulatedTransport standby_transport_;
  SimulatedLink link_;
  Metrics metrics_;
  bool alive_ = true;
  bool stopping_ = false;
  std::int64_t lease_id_ = 0;
  Clock::time_point lease_end_;  // As far as it knows.
  coordinator::Standby standby_{options_, process_, standby_transport_, link_, metrics_};
  std::unique_ptr<coordinator::Components> parts_;
  coordinator::Roles roles_{process_, standby_, link_};
  coordinator::Service service_{roles_};
  // Those that await their answer, each with the function that ends it with an error.
  std::map<std::uint64_t, std::function<void(const Status&)>> calls_;
};

}  // namespace gorgeous::simulation
