#include "shard/store/store.h"

#include <algorithm>
#include <filesystem>
#include <set>

#include "common/base/file.h"
#include "common/base/folder.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "shard/store/records.h"
#include "shard/store/segment_records.h"
#include "shard/store/set_aside.h"

namespace gorgeous::store {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t kDropsRemembered = 1024;

bool IsAmong(const std::deque<ReplicaRange>& ranges, const ReplicaKey& key) {
  return std::ranges::any_of(ranges, [&](const ReplicaRange& range) { return range.Covers(key); });
}

}  // namespace

Result<std::unique_ptr<Store>> Store::Open(const std::string& directory,
                                           const StoreOptions& options, Handover handover) {
  const std::string folder = "the data folder " + directory;
  RETURN_IF_ERROR(CheckIdentityFile(directory).In(folder));
  RETURN_IF_ERROR(MakeFolder(SegmentFolderIn(directory)));
  ASSIGN_OR_RETURN(auto database, OpenMeta(directory, std::move(handover), *options.repairs));
  RETURN_IF_ERROR(SyncDirectory(directory));

  auto store = std::make_unique<Store>(std::move(database), directory, options);
  RETURN_IF_ERROR(store->LoadIdentity().In(folder));
  RETURN_IF_ERROR(store->catalog_.Load().In(folder));
  ASSIGN_OR_RETURN(const bool all_known, store->LoadReplicas());
  // A manifest that cannot be read may name any file, so then none counts as an orphan.
  const Status removed = all_known ? store->RemoveOrphans() : Status();
  if (!removed.ok()) LogWarning("leftovers stay until the next start: {}", removed.message());
  return store;
}

Store::Store(std::shared_ptr<db::Database> database, const std::string& directory,
             const StoreOptions& options)
    : storage_(std::move(database), directory, options),
      health_{.quarantine = DescribeQuarantine(directory)} {}

Status Store::LoadIdentity() {
  ASSIGN_OR_RETURN(const bool found, identity().Load());
  if (found) return {};
  // A new node would remove these segments as orphans.
  ASSIGN_OR_RETURN(const std::vector<fs::path> files, ListFolder(storage_.segment_folder()));
  if (!files.empty()) {
    return {Code::kCorruption,
            "it has segments, but meta/ is empty: restore meta/, or start on an empty folder"};
  }
  return identity().Create();
}

Result<bool> Store::LoadReplicas() {
  bool all_known = true;
  const auto load = [&](std::string_view encoded_key, std::string_view value) -> Status {
    ASSIGN_OR_RETURN(const ReplicaKey key, DecodeManifestKey(encoded_key));
    const Result<Manifest> manifest = DecodeManifest(value);
    all_known &= manifest.ok();
    const auto replica = std::make_shared<Replica>(storage_, key, manifest);
    const MutexLock lock(mutex_);
    replicas_[key] = replica;
    if (const Status problem = replica->view()->problem; !problem.ok()) {
      LogError("collection {}, shard {} is out of service: {}", FormatId(key.collection), key.shard,
               problem.message());
    }
    return {};
  };
  RETURN_IF_ERROR(storage_.database().Scan(kManifestPrefix, load));
  return all_known;
}

Status Store::RemoveOrphans() {
  RETURN_IF_ERROR(RemoveUnfinishedSetAside(storage_.directory()));
  std::set<std::string> kept_paths;
  for (const std::shared_ptr<Replica>& replica : Replicas()) {
    for (const std::int64_t id : replica->SegmentIds()) {
      for (const std::string& path : SegmentFilesIn(storage_.directory(), id))
        kept_paths.insert(path);
    }
  }
  ASSIGN_OR_RETURN(const std::vector<fs::path> files, ListFolder(storage_.segment_folder()));
  for (const fs::path& path : files) {
    if (kept_paths.contains(storage_.segment_folder() + "/" + path.filename().string())) continue;
    LogInfo("removing {}, which no manifest names", path.string());
    std::error_code error;
    fs::remove(path, error);
    if (error) LogWarning("cannot remove {}: {}", path.string(), error.message());
  }
  ASSIGN_OR_RETURN(const std::vector<std::int64_t> with_ids,
                   SegmentsWithRecords(storage_.database()));
  for (const std::int64_t segment_id : with_ids) {
    if (!kept_paths.contains(storage_.SegmentPaths(segment_id).index)) storage_.Retire(segment_id);
  }
  storage_.CollectGarbage();
  return {};
}

std::shared_ptr<Replica> Store::Find(const ReplicaKey& key) const {
  const MutexLock lock(mutex_);
  const auto found = replicas_.find(key);
  return found == replicas_.end() ? nullptr : found->second;
}

Result<std::shared_ptr<Replica>> Store::FindOrAdd(const ReplicaKey& key, const Schema& schema) {
  std::shared_ptr<Replica> replica = Find(key);
  if (!replica) {
    // Made outside the lock, since it reads its log.
    replica = std::make_shared<Replica>(storage_, key, Manifest{.schema = schema});
    const MutexLock lock(mutex_);
    if (IsAmong(dropped_, key)) return Dropped();
    replica = replicas_.try_emplace(key, replica).first->second;
  }
  if (replica->schema() == schema || !replica->view()->problem.ok()) return replica;
  return Status(Code::kFailedPrecondition, "it holds points of another kind");
}

Result<std::shared_ptr<Replica>> Store::FindHeld(const ReplicaKey& key) const {
  std::shared_ptr<Replica> replica = Find(key);
  if (replica && (replica->stored() || replica->active())) return replica;
  const std::string cause = health().quarantine;
  return Error(Code::kUnavailable, "the node does not hold it{}{}", cause.empty() ? "" : ": ",
               cause);
}

Result<std::shared_ptr<const View>> Store::Serving(const ReplicaKey& key) const {
  ASSIGN_OR_RETURN(const std::shared_ptr<Replica> replica, FindHeld(key));
  return replica->ActiveView();
}

std::vector<std::shared_ptr<Replica>> Store::Replicas() const {
  const MutexLock lock(mutex_);
  std::vector<std::shared_ptr<Replica>> all;
  all.reserve(replicas_.size());
  for (const auto& [key, replica] : replicas_) all.push_back(replica);
  return all;
}

bool Store::WasDropped(const ReplicaKey& key) const {
  const MutexLock lock(mutex_);
  return IsAmong(dropped_, key);
}

void Store::ForgetDrops() {
  const MutexLock lock(mutex_);
  dropped_.clear();
}

Status Store::Drop(const ReplicaRange& range, const Guard& guard) {
  const auto guarded = [&](const std::function<Status()>& change) {
    return guard ? guard(change) : change();
  };
  RETURN_IF_ERROR(guarded([&]() -> Status {
    if (range.shard) return {};  // A single shard is not remembered, since it may be moved back.
    const MutexLock lock(mutex_);
    dropped_.push_back(range);
    if (dropped_.size() > kDropsRemembered) dropped_.pop_front();
    return {};
  }));
  Status outcome;
  for (const std::shared_ptr<Replica>& replica : Replicas()) {
    if (!range.Covers(replica->key())) continue;
    const Compactor::Pause pause(replica->compactor());
    RETURN_IF_ERROR(guarded([&]() -> Status {
      // After a failure the others are still deleted, since their files may hold the space that
      // this one needs.
      if (const Status destroyed = replica->Destroy(); !destroyed.ok()) {
        outcome = destroyed;
        return {};
      }
      const MutexLock lock(mutex_);
      replicas_.erase(replica->key());
      return {};
    }));
  }
  return outcome;
}

}  // namespace gorgeous::store
