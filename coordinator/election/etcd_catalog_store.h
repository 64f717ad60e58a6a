#pragma once

#include "coordinator/catalog_store.h"
#include "coordinator/election/election.h"
#include "coordinator/election/fenced_writer.h"

namespace gorgeous::coordinator {

// The catalog in etcd, for one victory. No write stays in doubt while the lease is held: one whose
// outcome cannot be learnt gives the lease up, and fails as kUnavailable.
class EtcdCatalogStore final : public CatalogStore {
 public:
  // `client` and `election` outlive the store.
  EtcdCatalogStore(etcd::Client& client, const Layout& layout, const Election& election,
                   const Victory& victory)
      : client_(client),
        election_(election),
        prefix_(layout.catalog()),
        lease_(victory.lease),
        writer_(client, layout, victory.control) {}

  Status Load(const db::Visitor& visit) override;
  Status Write(const db::Changes& changes) override;
  Home home() const override { return {"etcd", election_.Running()}; }

 private:
  etcd::Client& client_;
  const Election& election_;
  const std::string prefix_;
  const std::shared_ptr<Lease> lease_;
  const etcd::Patience while_held_{[this] { return lease_->held(); }};
  FencedWriter writer_;
};

}  // namespace gorgeous::coordinator
