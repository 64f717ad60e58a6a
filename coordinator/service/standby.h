#pragma once

#include <atomic>
#include <memory>
#include <optional>

#include "coordinator/membership/catalog_copier.h"
#include "coordinator/membership/follower.h"
#include "coordinator/membership/standbys.h"
#include "coordinator/query/searcher.h"
#include "coordinator/service/point_tools.h"
#include "coordinator/service/service_options.h"

namespace gorgeous::coordinator {

// Everything with which a coordinator serves searches and reads while another is active: the same
// query layer as in Components, over a view that follows the active one's. Thread-safe.
class Standby final : private ReadLeases {
 public:
  // The references outlive it. To stop, call Stop, and then let the runtime's last tasks end.
  Standby(const ServiceOptions& options, Runtime& runtime, NodeTransport& transport,
          ActiveLink& link, Metrics& metrics);

  void Start();
  // Fails whatever still waits for a node. Not to be called from an event loop.
  void Stop();

  Follower& follower() { return follower_; }
  Searcher& searcher() { return searcher_; }
  const PointTools& reading() const { return reading_; }
  ClusterViewPtr view() const { return catalog_->view(); }

  // A standby cannot hold a read lease, so it reads optimistically. The active coordinator moves no
  // point until every standby with a lease knows that the collection is not at rest. So if
  // `collection` was at rest when a read began, and this holds when it ends, no point has moved.
  bool HasStayedAtRest(const Collection& collection) const;

 private:
  void Acquire(const CollectionPtr& /*collection*/, Clock::time_point /*deadline*/,
               Callback<ReadLease> granted) override {
    granted(ReadLease());
  }
  void Tick(std::uint64_t ticks);
  void ShareQueries();

  Runtime& runtime_;
  ActiveLink& link_;
  const std::unique_ptr<Catalog> catalog_;
  Membership membership_{runtime_, *catalog_};
  NodeClient nodes_;
  // These three only complete the Cluster: reads leave them idle and empty.
  CatalogCopier copier_{runtime_, *catalog_, membership_, nodes_};
  StoppedShards stopped_;
  Standbys standbys_{runtime_, *catalog_, membership_, kFollowPageBytes};
  const Cluster cluster_{runtime_, *catalog_, membership_, nodes_, copier_, stopped_, standbys_};
  Follower follower_;
  Activities activities_;
  Searcher searcher_;
  Admission point_reads_;
  const PointTools reading_{cluster_, point_reads_, activities_, *this};
  std::atomic<bool> stopping_ = false;
};

}  // namespace gorgeous::coordinator
