#include "coordinator/replication/shard_map.h"

namespace gorgeous::coordinator {
namespace {

class CatalogShardMap final : public ShardMap {
 public:
  CatalogShardMap(const Cluster& cluster, const Collection& collection)
      : cluster_(cluster),
        which_{collection.name, collection.id},
        term_(cluster.catalog.view()->cluster().term) {}

  Result<CollectionPtr> Get() const override {
    RETURN_IF_ERROR(cluster_.catalog.CheckCurrent());
    const ClusterViewPtr view = cluster_.catalog.view();
    if (view->cluster().term == term_) return view->Refresh(which_);
    return Status(Code::kUnavailable, "the catalog has just been recovered: try again");
  }

  Task<Status> Edit(const CollectionEdit& edit) override {
    const std::function<Status()> write = [&] {
      RETURN_IF_ERROR(Get().status());
      return EditCollection(cluster_.catalog, which_, edit);
    };
    co_return co_await cluster_.WriteCatalog(write);
  }

  Task<Status> Confirm() override {
    if (!cluster_.catalog.has_write_to_undo()) co_return Status();
    const std::function<Status()> undo = [&] { return cluster_.catalog.ConfirmStored(which_); };
    co_return co_await cluster_.WriteCatalog(undo);
  }

  void SetStopped(const Collection& collection, std::uint32_t shard,
                  const std::string& why) override {
    cluster_.stopped.Set(collection, shard, why);
  }

 private:
  const Cluster cluster_;
  const Collection which_;
  const std::int64_t term_;
};

}  // namespace

std::unique_ptr<ShardMap> ShardMapInCatalog(const Cluster& cluster, const Collection& collection) {
  return std::make_unique<CatalogShardMap>(cluster, collection);
}

}  // namespace gorgeous::coordinator
