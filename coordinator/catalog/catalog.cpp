#include "coordinator/catalog/catalog.h"

#include <algorithm>

#include "common/process/log.h"
#include "coordinator/catalog/record_codec.h"
#include "coordinator/catalog/records_v1.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::string_view kCannotWrite = "cannot write the catalog";
// A term is raised by a random amount below this, so that two coordinators that start from copies
// of one catalog are unlikely to choose the same, whatever their clocks say.
constexpr std::int64_t kTermJitter = 1000;

class NoStore final : public CatalogStore {
 public:
  Status Load(const db::Visitor& /*visit*/) override { return {}; }
  Status Write(const db::Changes& /*changes*/) override {
    return {Code::kInternal, "a standby has tried to write the catalog"};
  }
};

// The record without the fields whose old values cannot make an answer wrong.
std::string AsReadsSeeIt(Collection collection) {
  for (Shard& shard : collection.shards) {
    shard.watermark = {};
    shard.clean = true;
  }
  collection.correction = {};
  collection.at_rest_since = 0;
  return Encode(collection);
}

// Whatever is not known to be harmless counts, so a new field or kind of record is safe by default.
bool ChangesReads(const ClusterView& base, const ClusterView& next, const std::string& key) {
  switch (KindOfKey(key)) {
    case RecordKind::kJob:
    case RecordKind::kDeletions:
      return false;
    case RecordKind::kCluster:
      return base.cluster().term != next.cluster().term;
    case RecordKind::kCollection: {
      const Result<CollectionPtr> was = base.Find(key.substr(1));
      const Result<CollectionPtr> is = next.Find(key.substr(1));
      return !was.ok() || !is.ok() || (base.IsAtRest(**was) && !next.IsAtRest(**is)) ||
             AsReadsSeeIt(**was) != AsReadsSeeIt(**is);
    }
    default:
      return true;
  }
}

}  // namespace

Result<std::unique_ptr<Catalog>> Catalog::Open(std::unique_ptr<CatalogStore> store,
                                               RouterDecoder decode_router,
                                               const FeatureLevels& levels,
                                               Environment& environment) {
  auto catalog = std::make_unique<Catalog>(std::move(store), levels, environment);
  Catalog& opening = *catalog;
  const MutexLock lock(opening.write_mutex_);
  RETURN_IF_ERROR(opening.Load(decode_router));
  RETURN_IF_ERROR(opening.StartTerm());
  return catalog;
}

std::unique_ptr<Catalog> Catalog::Mirror(Environment& environment) {
  return std::make_unique<Catalog>(std::make_unique<NoStore>(), kFeatureLevels, environment);
}

void Catalog::Show(ClusterViewPtr view) {
  const MutexLock lock(view_mutex_);
  view_.swap(view);
}

Status Catalog::CheckSupports(std::string_view cluster_record, const FeatureLevels& levels) {
  const Result<ClusterRecord> cluster = DecodeCluster(cluster_record);
  RETURN_IF_ERROR(cluster.status().In("the catalog's record '!'"));
  return CheckCanOpen("the catalog", cluster->feature_level, levels);
}

Status Catalog::Load(RouterDecoder decode_router) {
  Records all;
  RETURN_IF_ERROR(store_->Load([&](std::string_view key, std::string_view value) {
    if (key == RecordKey(RecordKind::kCluster)) RETURN_IF_ERROR(CheckSupports(value, levels_));
    all.emplace(key, value);
    return Status();
  }));
  ASSIGN_OR_RETURN(CatalogCopy stored, CatalogCopy::Decode(std::move(all), decode_router));
  writer_.SetStored(std::move(stored.records));
  routers_ = std::move(stored.routers);
  const MutexLock lock(view_mutex_);
  view_ = stored.view;
  return {};
}

// The clock keeps a catalog that was restored from a copy above the terms that it has forgotten.
std::int64_t Catalog::TermAbove(std::int64_t term) const {
  return std::max(term, environment_.UnixTimeMs()) + 1 + environment_.RandomId() % kTermJitter;
}

Status Catalog::StartTerm() {
  const ClusterViewPtr last = view();
  ClusterRecord cluster = last->cluster();
  // A new cluster starts at the oldest level, so that the first nodes need not be the newest.
  if (cluster.id == 0) cluster = {.id = environment_.RandomId(), .feature_level = levels_.oldest};
  if (const std::int64_t identity = store_->info().identity; identity != 0) {
    cluster.awaits_nodes |=
        std::exchange(cluster.store_identity, identity) != identity && !last->nodes().empty();
  }
  cluster.term = TermAbove(cluster.term);
  if (cluster.feature_level == kFirstFeatureLevel) {
    return Write(*last,
                 {db::Change::Put(RecordKey(RecordKind::kCluster), v1::EncodeCluster(cluster))});
  }
  CatalogEdit edit(environment_);
  edit.PutCluster(cluster);
  if (last->cluster().revision != 0) {
    History history = last->history();
    history.Add(last->version());
    edit.PutHistory(history);
  }
  return Commit(*last, edit);
}

ClusterViewPtr Catalog::view() const {
  const MutexLock lock(view_mutex_);
  return view_;
}

CatalogVersion Catalog::reads_changed_at() const {
  const MutexLock lock(view_mutex_);
  return reads_changed_at_;
}

void Catalog::OnWrite(std::function<void()> listener) {
  const MutexLock lock(write_mutex_);
  on_write_ = std::move(listener);
}

Status Catalog::write_error() const {
  const MutexLock lock(view_mutex_);
  return write_error_;
}

Status Catalog::Update(const Transaction& transaction) {
  const MutexLock lock(write_mutex_);
  RETURN_IF_ERROR(CheckCurrent());
  const ClusterViewPtr latest = view();
  CatalogEdit edit(environment_);
  RETURN_IF_ERROR(transaction(*latest, edit));
  if (edit.empty()) return {};
  if (latest->cluster().feature_level >= levels_.oldest) return Commit(*latest, edit);
  // This program writes no records of so old a level. The level is raised before the first one, so
  // that the release that wrote the catalog refuses it from then on instead of misreading it.
  RETURN_IF_ERROR(Commit(*latest, CatalogEdit(environment_)));
  const ClusterViewPtr raised = view();
  CatalogEdit again(environment_);
  RETURN_IF_ERROR(transaction(*raised, again));
  return Commit(*raised, again);
}

Status Catalog::Commit(const ClusterView& base, const CatalogEdit& edit) {
  ClusterRecord cluster = edit.cluster().value_or(base.cluster());
  cluster.feature_level = std::max(cluster.feature_level, levels_.oldest);
  if (cluster.store_identity == 0) cluster.store_identity = store_->info().identity;
  // Revisions are the epochs of log entries. Starting from the term keeps them above those of any
  // branch of the catalog that was given up.
  cluster.revision = std::max(base.cluster().revision + 1, cluster.term);
  db::Changes changes = {db::Change::Put(RecordKey(RecordKind::kCluster), Encode(cluster))};
  changes.insert(changes.end(), edit.changes().begin(), edit.changes().end());
  return Write(base, changes);
}

Status Catalog::Write(const ClusterView& base, const db::Changes& changes) {
  // The next view comes first, so that no record is stored which a restart would refuse.
  ClusterView::Builder builder(base, routers_);
  for (const db::Change& change : changes) {
    RETURN_IF_ERROR(change.kind == db::Change::Kind::kPut ? builder.Put(change.key, change.value)
                                                          : builder.Erase(change.key));
  }
  const ClusterViewPtr next = std::move(builder).Finish();
  const bool changes_reads = std::ranges::any_of(
      changes, [&](const db::Change& change) { return ChangesReads(base, *next, change.key); });
  Status written = writer_.Write(changes).In(kCannotWrite);
  has_write_to_undo_ = !written.ok();
  {
    const MutexLock lock(view_mutex_);
    write_error_ = written;
    if (!written.ok()) return written;
    if (view_->cluster().term != next->cluster().term) {
      why_outdated_ = next->cluster().why_outdated;
      is_outdated_ = !why_outdated_.empty();
    }
    view_ = next;
    if (changes_reads) reads_changed_at_ = next->version();
  }
  // After the view, so that no node is ever ahead of that.
  feed_.Add(next->version(), changes, writer_.records(), routers_.PiecesIn(*next));
  if (on_write_) on_write_();
  if (base.cluster().id != 0 && base.cluster().feature_level != next->cluster().feature_level) {
    LogInfo("the cluster is at feature level {} from now on", next->cluster().feature_level);
  }
  static_cast<void>(routers_.EraseUnused(*store_, *next));  // The next write tries again.
  return {};
}

Status Catalog::PutRouter(std::int64_t generation, std::shared_ptr<const Router> router) {
  const MutexLock lock(write_mutex_);
  return routers_.Put(*store_, generation, std::move(router)).In(kCannotWrite);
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

Status Catalog::CheckCurrent() const {
  if (!is_outdated_) return {};
  const MutexLock lock(view_mutex_);
  if (why_outdated_.empty()) return {};
  return Error(
      Code::kFailedPrecondition,
      "the coordinator's catalog is outdated, since {}. Start the coordinator on its latest "
      "data, or start every node and run `gorgeous recover-catalog`",
      why_outdated_);
}

bool Catalog::NoteOutdated(std::int64_t term, const std::string& why) {
  const MutexLock lock(view_mutex_);
  if (term != view_->cluster().term || is_outdated_.exchange(true)) return false;
  why_outdated_ = why;
  return true;
}

Status Catalog::StoreOutdated() {
  const MutexLock lock(write_mutex_);
  const ClusterViewPtr latest = view();
  ClusterRecord cluster = latest->cluster();
  {
    const MutexLock reading(view_mutex_);
    if (cluster.why_outdated == why_outdated_) return {};
    cluster.why_outdated = why_outdated_;
  }
  CatalogEdit edit(environment_);
  edit.PutCluster(cluster);
  return Commit(*latest, edit);
}

Status Catalog::Recover(const CatalogCopy* copy, std::int64_t highest_term) {
  const MutexLock lock(write_mutex_);
  const ClusterViewPtr own = view();
  if (copy != nullptr) RETURN_IF_ERROR(ReplaceRecords(*copy).In(kCannotWrite));
  const ClusterView& base = copy != nullptr ? *copy->view : *own;
  ClusterRecord cluster = base.cluster();
  cluster.term = TermAbove(std::max({cluster.term, view()->cluster().term, highest_term}));
  cluster.why_outdated.clear();
  cluster.awaits_nodes = false;
  cluster.store_identity = store_->info().identity;
  cluster.last_job_id = std::max(cluster.last_job_id, own->cluster().last_job_id);
  History history = base.history();
  history.Add(base.version());
  history.recovered_in_term = cluster.term;
  CatalogEdit edit(environment_);
  edit.PutCluster(cluster);
  edit.PutHistory(history);
  return Commit(base, edit);
}

// This takes many writes. The first leaves a catalog with no history, which no node accepts, and
// their order lets the store load after each.
Status Catalog::ReplaceRecords(const CatalogCopy& copy) {
  const auto write = [this](const db::Changes& batch)
                         REQUIRES(write_mutex_) { return writer_.Write(batch); };
  const ClusterViewPtr own = view();
  ClusterRecord cluster = own->cluster();
  cluster.id = copy.view->cluster().id;
  cluster.term = TermAbove(cluster.term);
  cluster.why_outdated = "its recovery was interrupted";
  CatalogEdit edit(environment_);
  edit.PutCluster(cluster);
  edit.PutHistory({});
  RETURN_IF_ERROR(Commit(*own, edit));

  const auto is_replaced = [](const std::string& key) {
    return KindOfKey(key) != RecordKind::kCluster && KindOfKey(key) != RecordKind::kHistory;
  };
  db::Changes erasures;
  for (const auto& [key, value] : writer_.records()) {
    if (is_replaced(key)) erasures.push_back(db::Change::Erase(key));
  }
  RETURN_IF_ERROR(WriteInBatches(erasures, write));
  RETURN_IF_ERROR(routers_.EraseUnused(*store_, ClusterView()));
  RETURN_IF_ERROR(routers_.PutAll(*store_, copy.routers));
  db::Changes puts;
  for (const auto& [key, value] : copy.records) {
    if (is_replaced(key)) puts.push_back(db::Change::Put(key, value));
  }
  return WriteInBatches(puts, write);
}

CatalogStore::Findings Catalog::Check() {
  const MutexLock lock(write_mutex_);
  return store_->Check();
}

}  // namespace gorgeous::coordinator
