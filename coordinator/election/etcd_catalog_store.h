#pragma once

#include "common/process/random_id.h"
#include "coordinator/catalog/catalog_store.h"
#include "coordinator/election/election.h"
#include "coordinator/election/fenced_writer.h"

namespace gorgeous::coordinator {

// The catalog's store in etcd, for as long as one victory lasts. If it cannot learn whether a write
// has applied, it gives the lease up and fails as kUnavailable, so that no coordinator goes on
// serving from a catalog that may differ from etcd's.
class EtcdCatalogStore final : public CatalogStore {
 public:
  // `client` and `election` outlive the store.
  EtcdCatalogStore(etcd::Client& client, const EtcdKeys& keys, const Election& election,
                   const Victory& victory)
      : client_(client),
        election_(election),
        prefix_(keys.catalog()),
        lease_(victory.lease),
        identity_(victory.etcd_went_back ? RandomId() : 0),
        writer_(client, keys, victory.control) {}

  Status Load(const db::Visitor& visit) override;
  Status Write(const db::Changes& changes) override;
  Info info() const override;

 private:
  etcd::Client& client_;
  const Election& election_;
  const std::string prefix_;
  const std::shared_ptr<Lease> lease_;
  const std::int64_t identity_;
  const etcd::RetryPolicy while_held_{[this] { return lease_->held(); }};
  FencedWriter writer_;
};

}  // namespace gorgeous::coordinator
