// How the catalog's records reach its store, and come back from there.

#include <algorithm>
#include <chrono>

#include "common/db/record.h"
#include "common/process/random_id.h"
#include "common/rpc/quote.h"
#include "coordinator/catalog.h"
#include "coordinator/catalog_keys.h"
#include "coordinator/router/router.h"

namespace gorgeous::coordinator {
namespace {

// Of the values that records.cpp does not code. The cluster's also stands for the keys.
constexpr std::uint8_t kVersion = 1;
constexpr std::size_t kRouterPieceBytes = 512 << 10;
// So that counting on cannot overflow.
constexpr std::int64_t kLargestCount = std::int64_t{1} << 62;

std::string RouterKey(std::int64_t id, std::uint32_t piece) {
  return KeyOf(kRouterKind, id) + db::RecordWriter().U32(piece).Take();
}

}  // namespace

std::string KeyOf(char kind, std::int64_t id) { return db::RecordWriter().U8(kind).I64(id).Take(); }

db::Change PutCluster(std::int64_t cluster_id, std::int64_t term, std::int64_t last_job_id) {
  return db::Change::Put(
      {kClusterKind},
      db::RecordWriter().U8(kVersion).I64(cluster_id).I64(term).I64(last_job_id).Take());
}

db::Change PutAlias(const std::string& alias, const std::string& collection) {
  return db::Change::Put(AliasKey(alias), db::RecordWriter().U8(kVersion).Text(collection).Take());
}

db::Change Put(const Collection& collection) {
  return db::Change::Put(CollectionKey(collection.name), Encode(collection));
}

db::Change Put(const Job& job) { return db::Change::Put(KeyOf(kJobKind, job.id), Encode(job)); }

db::Change Put(std::int64_t node_id, const NodeRecord& node) {
  return db::Change::Put(
      KeyOf(kNodeKind, node_id),
      db::RecordWriter().U8(kVersion).Text(node.address).U8(node.drained ? 1 : 0).Take());
}

db::Change Put(std::int64_t record, const DropsByNode& drops) {
  std::string key = KeyOf(kDropsKind, record);
  if (drops.empty()) return db::Change::Erase(std::move(key));
  return db::Change::Put(std::move(key), Encode(drops));
}

void AddDrop(const Collection& collection, db::Changes& changes) {
  changes.push_back(db::Change::Erase(CollectionKey(collection.name)));
  DropsByNode drops;
  for (const Shard& shard : collection.shards) {
    for (const Copy& copy : shard.copies) drops[copy.node_id] = {{collection.id}};
  }
  changes.push_back(Put(RandomId(), drops));
}

std::int64_t NowMs() {
  return std::chrono::system_clock::now().time_since_epoch() / std::chrono::milliseconds(1);
}

Result<std::unique_ptr<Catalog>> Catalog::Open(std::unique_ptr<CatalogStore> store) {
  auto catalog = std::make_unique<Catalog>(std::move(store));
  RETURN_IF_ERROR(catalog->Load());
  // The clock keeps a catalog that was restored from a copy above the terms that it has forgotten.
  catalog->term_ = std::max(catalog->term() + 1, NowMs());
  const std::int64_t cluster_id = catalog->cluster_id_ == 0 ? RandomId() : catalog->cluster_id_;
  RETURN_IF_ERROR(catalog->Write({PutCluster(cluster_id, catalog->term_, catalog->last_job_id_)}));
  const Status interrupted(Code::kUnavailable, "the coordinator restarted: run the job again");
  for (const Job& job : catalog->Jobs()) {
    if (job.state != JobState::kRunning) continue;
    if (!job.survives_restarts()) {
      RETURN_IF_ERROR(catalog->FailJob(job, interrupted));
    } else if (job.generation != 0) {
      RETURN_IF_ERROR(catalog->BeginGeneration(job.id, 0, {}));
    }
  }
  return catalog;
}

Status Catalog::Load() {
  std::map<std::string, std::string> records;
  std::map<std::int64_t, std::string> encoded_routers;
  RETURN_IF_ERROR(store_->Load([&](std::string_view key, std::string_view value) {
    if (key.starts_with(kRouterKind)) {
      const std::int64_t id = db::RecordReader(key.substr(1)).I64();
      encoded_routers[id] += value;
      ++routers_[id].pieces;
    } else {
      records.emplace(key, value);
    }
    return Status();
  }));
  // One that a crash left unfinished has no collection, and a collection's is missed below.
  for (const auto& [id, bytes] : encoded_routers) {
    if (const auto router = Router::Decode(bytes); router.ok()) routers_[id].router = *router;
  }
  for (const auto& [key, value] : records) {
    RETURN_IF_ERROR(ApplyPut(key, value).In("the catalog's record " + rpc::Quote(key)));
  }
  return {};
}

CatalogStore::Findings Catalog::Check() {
  const std::lock_guard lock(write_mutex_);
  return store_->Check();
}

Status Catalog::write_error() const {
  const std::lock_guard lock(state_mutex_);
  return write_error_;
}

Status Catalog::UndoDoubtful() {
  if (doubtful_.empty()) return {};
  db::Changes changes;
  for (const std::string& key : doubtful_) {
    const auto known = records_.find(key);
    changes.push_back(known == records_.end() ? db::Change::Erase(key)
                                              : db::Change::Put(key, known->second));
  }
  RETURN_IF_ERROR(store_->Write(changes).In("cannot write the catalog"));
  doubtful_.clear();
  has_doubt_ = false;
  return {};
}

Status Catalog::Write(const db::Changes& changes) {
  RETURN_IF_ERROR(UndoDoubtful());
  if (const Status written = store_->Write(changes); !written.ok()) {
    for (const db::Change& change : changes) doubtful_.insert(change.key);
    has_doubt_ = true;
    const std::lock_guard lock(state_mutex_);
    return write_error_ = written.In("cannot write the catalog");
  }
  std::unique_lock lock(state_mutex_);
  write_error_ = {};
  for (const db::Change& change : changes) {
    if (change.kind == db::Change::Kind::kPut) {
      RETURN_IF_ERROR(ApplyPut(change.key, change.value));
    } else {
      ApplyErase(change.key);
    }
  }
  lock.unlock();
  SweepRouters();
  return {};
}

Status Catalog::PutRouter(std::int64_t generation, std::shared_ptr<const Router> router) {
  const std::string bytes = router->Encode();
  const std::lock_guard lock(write_mutex_);
  StoredRouter& stored = routers_[generation];
  for (std::size_t at = 0; at < bytes.size(); at += kRouterPieceBytes) {
    const db::Change piece = db::Change::Put(RouterKey(generation, stored.pieces++),
                                             bytes.substr(at, kRouterPieceBytes));
    RETURN_IF_ERROR(store_->Write({piece}).In("cannot write the catalog"));
  }
  stored.router = std::move(router);
  return {};
}

void Catalog::SweepRouters() {
  std::set<std::int64_t> used;
  for (const auto& [name, collection] : collections_) used.insert(collection->router_id);
  std::erase_if(routers_, [&](const auto& entry) {
    if (used.contains(entry.first) || IsBeingBuilt(entry.first)) return false;
    db::Changes changes;
    for (std::uint32_t piece = 0; piece < entry.second.pieces; ++piece) {
      changes.push_back(db::Change::Erase(RouterKey(entry.first, piece)));
    }
    return store_->Write(changes).ok();
  });
}

Status Catalog::ApplyPut(std::string_view key, std::string_view value) {
  records_[std::string(key)] = value;
  db::RecordReader key_in(key);
  const char kind = static_cast<char>(key_in.U8());
  if (kind == kCollectionKind) {
    ASSIGN_OR_RETURN(Collection collection, DecodeCollection(value));
    if (collection.router_id != 0) {
      collection.router = routers_[collection.router_id].router;
      if (!collection.router || collection.router->shards() != collection.shards.size() ||
          collection.router->dimension() != collection.space.dimension) {
        return {Code::kCorruption, "its centroids are missing, damaged, or of a later version"};
      }
    }
    collections_[collection.name] = std::make_shared<Collection>(collection);
    return {};
  }
  if (kind == kJobKind) {
    ASSIGN_OR_RETURN(const Job job, DecodeJob(value));
    jobs_[job.id] = job;
    return {};
  }
  if (kind == kDropsKind) {
    ASSIGN_OR_RETURN(drops_[key_in.I64()], DecodeDrops(value));
    return key_in.Finish();
  }
  db::RecordReader in(value);
  RETURN_IF_ERROR(in.Version(kVersion));
  if (kind == kAliasKind) {
    const std::string alias(key.substr(1));
    ForgetAlias(alias);
    aliased_.emplace(aliases_[alias] = in.Text(), alias);
    return in.Finish();
  }
  if (kind == kClusterKind) {
    cluster_id_ = in.I64();
    term_ = in.I64();
    last_job_id_ = in.I64();
    if (std::max(term(), last_job_id_) > kLargestCount) {
      return {Code::kCorruption, "its term or its last job's id is impossible"};
    }
  } else if (kind == kNodeKind) {
    nodes_[key_in.I64()] = {in.Text(), in.U8() != 0};
  } else {
    return {Code::kCorruption, "it is of an unknown kind"};
  }
  RETURN_IF_ERROR(key_in.Finish());
  return in.Finish();
}

void Catalog::ApplyErase(std::string_view key) {
  records_.erase(std::string(key));
  db::RecordReader key_in(key);
  const char kind = static_cast<char>(key_in.U8());
  if (kind == kCollectionKind) collections_.erase(std::string(key.substr(1)));
  if (kind == kAliasKind) ForgetAlias(std::string(key.substr(1)));
  if (kind == kJobKind) jobs_.erase(key_in.I64());
  if (kind == kNodeKind) nodes_.erase(key_in.I64());
  if (kind == kDropsKind) drops_.erase(key_in.I64());
}

void Catalog::ForgetAlias(const std::string& alias) {
  const auto old = aliases_.extract(alias);
  if (!old.empty()) aliased_.erase({old.mapped(), alias});
}

}  // namespace gorgeous::coordinator
