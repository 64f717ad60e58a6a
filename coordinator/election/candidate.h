#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <thread>

#include "coordinator/catalog/catalog_store.h"
#include "coordinator/election/election.h"

namespace gorgeous::coordinator {

// One of several coordinators that share a catalog in etcd. It stands by until it is elected, is
// the active one for as long as it holds its lease, and then stands by again. This class decides
// when; what each role serves is up to its Roles.
class Candidate {
 public:
  // Says whether the coordinator may still act as the active one. Any thread may ask.
  using Gate = std::function<bool()>;

  // Called from one thread at a time, except Observe.
  class Roles {
   public:
    virtual ~Roles() = default;

    // Stops serving as the active one. Does nothing if it stands by already.
    virtual void StandBy() = 0;
    // As Election::Observer.
    virtual void Observe(const Sighting& sighting) = 0;
    // Starts serving the catalog in `store`. `gate` fails from the moment that the lease is lost.
    virtual Status TakeOver(std::unique_ptr<CatalogStore> store, const Gate& gate) = 0;
    // Stops serving in either role, once the requests in hand are answered.
    virtual void Stop() = 0;
  };

  // `roles` outlives the candidate. In `data_folder` it notes how far etcd has come, so that it can
  // tell after a restart too that etcd has been put back.
  Candidate(const EtcdOptions& options, const std::string& data_folder, Roles& roles)
      : roles_(roles),
        keys_{options.prefix},
        revision_path_(data_folder + "/etcd-revision"),
        client_(options) {}
  // Stops the roles before it gives up its lease, which the requests in hand may still need.
  ~Candidate();

  // Returns after the first round of the election, so that the first coordinator of
  // a cluster is active by then. With `needs_catalog` it starts no new cluster in an empty prefix.
  // `address` is how the others should name this one. Fails if the catalog is of a later version.
  Status Start(const std::string& address, bool needs_catalog);

  // A kStandby error that says who is active, or why nobody is. Thread-safe.
  Status Refusal() const;

 private:
  // One round: checks the lease if it is active, and campaigns if it is not.
  void Step();
  Status Advance();
  void SaveRevision();
  Status TakeOver(const Victory& victory);

  Roles& roles_;
  const EtcdKeys keys_;
  const std::string revision_path_;
  etcd::Client client_;
  std::optional<Election> election_;
  std::atomic<bool> electing_ = false;  // Whether `election_` is set.
  std::atomic<bool> stopping_ = false;

  // These belong to the thread.
  std::shared_ptr<Lease> lease_;
  bool active_ = false;
  std::int64_t saved_revision_ = 0;
  std::thread thread_;
};

}  // namespace gorgeous::coordinator
