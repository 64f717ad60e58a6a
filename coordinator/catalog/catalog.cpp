#include "coordinator/catalog/catalog.h"

#include <algorithm>

#include "common/base/clock.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "common/rpc/quote.h"
#include "coordinator/catalog/record_codec.h"
#include "coordinator/catalog/records_v1.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::string_view kCannotWrite = "cannot write the catalog";

}  // namespace

Result<std::unique_ptr<Catalog>> Catalog::Open(std::unique_ptr<CatalogStore> store,
                                               RouterDecoder decode_router,
                                               const FeatureLevels& levels) {
  auto catalog = std::make_unique<Catalog>(std::move(store), levels);
  Catalog& opening = *catalog;
  const MutexLock lock(opening.write_mutex_);
  RETURN_IF_ERROR(opening.Load(decode_router));
  RETURN_IF_ERROR(opening.StartTerm());
  return catalog;
}

Status Catalog::CheckSupports(std::string_view cluster_record, const FeatureLevels& levels) {
  const Result<ClusterRecord> cluster = DecodeCluster(cluster_record);
  RETURN_IF_ERROR(cluster.status().In("the catalog's record '!'"));
  return CheckCanOpen("the catalog", cluster->feature_level, levels);
}

Status Catalog::Load(RouterDecoder decode_router) {
  RETURN_IF_ERROR(
      store_->Load([this](std::string_view key, std::string_view value) REQUIRES(write_mutex_) {
        if (key == RecordKey(RecordKind::kCluster)) RETURN_IF_ERROR(CheckSupports(value, levels_));
        if (KindOfKey(key) == RecordKind::kRouter) {
          routers_.AddStoredPiece(key, value);
        } else {
          writer_.AddStored(key, value);
        }
        return Status();
      }));
  routers_.DecodeStoredPieces(decode_router);
  ClusterView::Builder builder({}, routers_);
  for (const auto& [key, value] : writer_.records()) {
    RETURN_IF_ERROR(builder.Put(key, value).In("the catalog's record " + rpc::Quote(key)));
  }
  const MutexLock lock(view_mutex_);
  view_ = std::move(builder).Finish();
  return {};
}

Status Catalog::StartTerm() {
  ClusterRecord cluster = view()->cluster();
  // A new cluster starts at the oldest level, so that the first nodes need not be the newest.
  if (cluster.id == 0) cluster = {.id = RandomId(), .feature_level = levels_.oldest};
  // The clock keeps a catalog that was restored from a copy above the terms that it has forgotten.
  cluster.term = std::max(cluster.term + 1, UnixTimeMs());
  const bool of_first_release = cluster.feature_level == kFirstFeatureLevel;
  return Commit({db::Change::Put(RecordKey(RecordKind::kCluster),
                                 of_first_release ? v1::EncodeCluster(cluster) : Encode(cluster))});
}

ClusterViewPtr Catalog::view() const {
  const MutexLock lock(view_mutex_);
  return view_;
}

Status Catalog::write_error() const {
  const MutexLock lock(view_mutex_);
  return write_error_;
}

Status Catalog::Update(const Transaction& transaction) {
  const MutexLock lock(write_mutex_);
  ClusterViewPtr latest = view();
  CatalogEdit edit;
  RETURN_IF_ERROR(transaction(*latest, edit));
  if (edit.changes().empty()) return {};
  if (latest->cluster().feature_level < levels_.oldest) {
    // This program writes no records of so old a level. The level is raised before the first one,
    // so that the release that wrote the catalog refuses it from then on instead of misreading it.
    ClusterRecord raised = latest->cluster();
    raised.feature_level = levels_.oldest;
    CatalogEdit upgrade;
    upgrade.PutCluster(raised);
    RETURN_IF_ERROR(Commit(upgrade.changes()));
    edit = {};
    RETURN_IF_ERROR(transaction(*view(), edit));
  }
  return Commit(edit.changes());
}

Status Catalog::Commit(const db::Changes& changes) {
  // The next view comes first, so that no record is stored which a restart would refuse.
  const ClusterViewPtr last = view();
  ClusterView::Builder builder(*last, routers_);
  for (const db::Change& change : changes) {
    RETURN_IF_ERROR(change.kind == db::Change::Kind::kPut ? builder.Put(change.key, change.value)
                                                          : builder.Erase(change.key));
  }
  const ClusterViewPtr next = std::move(builder).Finish();
  Status written = writer_.Write(changes).In(kCannotWrite);
  has_write_to_undo_ = !written.ok();
  {
    const MutexLock lock(view_mutex_);
    write_error_ = written;
    if (!written.ok()) return written;
    view_ = next;
  }
  if (last->cluster().id != 0 && last->cluster().feature_level != next->cluster().feature_level) {
    LogInfo("the cluster is at feature level {} from now on", next->cluster().feature_level);
  }
  routers_.EraseUnused(*next);
  return {};
}

Status Catalog::PutRouter(std::int64_t generation, std::shared_ptr<const Router> router) {
  const MutexLock lock(write_mutex_);
  return routers_.Put(generation, std::move(router)).In(kCannotWrite);
}

Status Catalog::ConfirmStored(const Collection& collection) {
  if (!has_write_to_undo_) return {};
  const MutexLock lock(write_mutex_);
  if (!writer_.keys_to_undo().contains(RecordKey(RecordKind::kCollection, collection.name))) {
    return {};
  }
  RETURN_IF_ERROR(writer_.Undo().In(kCannotWrite));
  has_write_to_undo_ = false;
  return {};
}

CatalogStore::Findings Catalog::Check() {
  const MutexLock lock(write_mutex_);
  return store_->Check();
}

}  // namespace gorgeous::coordinator
