#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>

#include "coordinator/service/components.h"
#include "coordinator/service/service.h"
#include "tests/simulation/network.h"

namespace gorgeous::simulation {

// Where the catalog is stored. It stands for a coordinator's folder, or for etcd.
struct CatalogFolder {
  coordinator::Records records;
  std::int64_t identity = 1;  // As in CatalogStore::Info.
};

// One run of a coordinator: the product's own components, from the service down, on a simulated
// process. It must outlive the scheduler's events.
class Coordinator {
 public:
  // It uses `folder` until it is fenced or killed.
  Coordinator(Network& network, CatalogFolder& folder, const coordinator::ServiceOptions& options);

  // Null if it could not open its catalog.
  coordinator::Components* parts() { return parts_.get(); }
  Process& process() { return process_; }
  bool alive() const { return alive_; }
  std::size_t running_tasks() const { return process_.running_tasks(); }
  bool takes_calls() const { return alive_ && !stopping_ && !fenced; }

  // The faults of its store. A write that fails has applied half of the time.
  bool writes_fail = false;
  std::optional<int> writes_before_crash;
  // It has lost its lease. As on etcd, its store takes no more writes.
  bool fenced = false;

  // From now on nothing that it does reaches a store, a node or a client.
  void Kill();
  // Stops as on SIGTERM.
  coordinator::Task<> Stop();

  // Calls the service. A call fails if the coordinator dies, or after `patience`, when its caller
  // leaves.
  template <typename Request, typename Reply>
  void Call(coordinator::ServiceMethod<Request, Reply> method, Request request,
            Clock::duration patience, const Callback<Reply>& done) {
    const std::shared_ptr<Connection> connection = Connect(patience, done);
    process_.Post(0, [this, method, request = std::move(request), connection, done]() mutable {
      if (connection->closed) return;
      const coordinator::CallContext context{.principal = {Role::kAdmin},
                                             .cancellation = Cancellation(connection),
                                             .connection_id = connection->number};
      ((*service_).*method)(context, std::move(request),
                            [this, connection, done](const Result<Reply>& reply) {
                              if (connection->closed || calls_.erase(connection->number) == 0)
                                return;
                              scheduler_.After(1s, [connection] { connection->closed = true; });
                              done(reply);
                            });
    });
  }

 private:
  class Store;
  struct Connection : Cancellation::Source {
    bool cancelled() const override { return closed; }

    std::uint64_t number = 0;
    bool closed = false;
  };

  std::shared_ptr<Connection> Connect(Clock::duration patience,
                                      const std::function<void(const Status&)>& fail);
  void Break(std::uint64_t call_number, const Status& why);

  Scheduler& scheduler_;
  Process process_;
  SimulatedTransport transport_;
  Metrics metrics_;
  bool alive_ = true;
  bool stopping_ = false;
  std::unique_ptr<coordinator::Components> parts_;
  std::optional<coordinator::Service> service_;
  // Those that await their answer, each with the function that ends it with an error.
  std::map<std::uint64_t, std::function<void(const Status&)>> calls_;
};

}  // namespace gorgeous::simulation
