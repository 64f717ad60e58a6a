#include "coordinator/jobs/backup_source.h"

#include <algorithm>

#include "common/process/log.h"
#include "coordinator/membership/node_client.h"
#include "coordinator/membership/node_messages.h"
#include "thrift/backup_limits.h"
#include "thrift/request_checks.h"

namespace gorgeous::coordinator {
namespace {

// With a call to a node, this is well within the minute for which nodes keep a snapshot.
constexpr std::chrono::seconds kKeepOpenInterval{10};

// Leaves the replicas of each shard equal, and no point in two shards.
Task<Status> PrepareForBackup(PointWriter& writer, const Collection& collection) {
  Shards written = collection.AllShards();
  std::erase_if(written,
                [&](std::uint32_t shard) { return collection.shards[shard].never_written; });
  const Status prepared = co_await writer.Prepare(written);
  if (prepared.code() != Code::kDiskFull) co_return prepared;
  // A full disk must not prevent a backup. The replicas then differ only in a write that failed.
  co_return co_await writer.migrations().PrepareReads();
}

// Writes wait while snapshots are taken, so a node that may be frozen is asked only if there is no
// other.
std::vector<std::int64_t> NodesWorthAsking(const Shard& shard, const Membership& membership) {
  std::vector<std::int64_t> heard = shard.InSync();
  std::erase_if(heard, [&](std::int64_t node_id) { return membership.IsSuspect(node_id); });
  return heard.empty() ? shard.InSync() : heard;
}

}  // namespace

BackupSource::~BackupSource() {
  for (const Snapshot& snapshot : snapshots_) {
    internal::CloseSnapshotRequest close;
    close.snapshot_id = snapshot.id;
    tools_.cluster.nodes.Start(snapshot.node_id, close, tools_.cluster.nodes.UsualLimits());
  }
}

Task<Status> BackupSource::OpenSnapshots(const Collection& collection) {
  std::vector<std::pair<Snapshot, Future<Result<internal::OpenSnapshotReply>>>> asked;
  for (const std::uint32_t shard : collection.AllShards()) {
    if (collection.shards[shard].never_written) continue;
    internal::OpenSnapshotRequest open;
    open.collection_id = collection.id;
    open.version = VersionOf(collection, shard);
    open.with_parts = true;
    for (const auto node_id :
         NodesWorthAsking(collection.shards[shard], tools_.cluster.membership)) {
      asked.emplace_back(
          Snapshot{shard, node_id},
          tools_.cluster.nodes.Start(node_id, open, tools_.cluster.nodes.UsualLimits()));
    }
  }
  Failures failures;
  for (auto& [snapshot, pending] : asked) {
    Result<internal::OpenSnapshotReply> reply = co_await pending.Get();
    if (!reply.ok()) {
      failures[snapshot.shard] =
          tools_.cluster.AttributeTo(snapshot.node_id, snapshot.shard, reply.status());
      continue;
    }
    snapshot.id = reply->snapshot_id;
    snapshot.position = {reply->position.sequence, reply->position.stamp, reply->position.epoch};
    snapshot.parts = std::move(reply->parts);
    snapshots_.push_back(std::move(snapshot));
  }
  for (const Snapshot& snapshot : snapshots_) failures.erase(snapshot.shard);
  co_return FirstOf(failures);
}

Task<Result<api::BeginBackupReply>> BackupSource::Open(const Collection& collection,
                                                       const std::set<std::int64_t>& known_parts,
                                                       std::size_t rotation) {
  api::BeginBackupReply reply;
  CO_ASSIGN_OR_RETURN(CollectionPtr now, tools_.cluster.catalog.view()->Refresh(collection));
  std::map<std::uint32_t, Watermark> acknowledged;
  {
    const std::shared_ptr<WriteSequencer> sequencer = tools_.sequencers.Of(*now);
    const ExclusiveLock writer = co_await sequencer->LockExclusively();
    CO_ASSIGN_OR_RETURN(now, tools_.cluster.catalog.view()->Refresh(collection));
    CO_RETURN_IF_ERROR(co_await PrepareForBackup(*writer, *now));
    CO_ASSIGN_OR_RETURN(now, tools_.cluster.catalog.view()->Refresh(collection));
    reply.taken_at_ms = tools_.cluster.runtime.UnixTimeMs();
    CO_RETURN_IF_ERROR(co_await OpenSnapshots(*now));
    for (const std::uint32_t shard : now->AllShards()) {
      acknowledged[shard] = writer->log().position(shard).watermark();
    }
  }
  reply.collection_id = now->id;
  reply.config = ConfigOf(*now);
  CO_RETURN_IF_ERROR(ListParts(*now, acknowledged, known_parts, rotation, reply.parts));
  co_return reply;
}

Status BackupSource::ListParts(const Collection& collection,
                               const std::map<std::uint32_t, Watermark>& acknowledged,
                               const std::set<std::int64_t>& known_parts, std::size_t rotation,
                               std::vector<api::BackupPart>& listed) {
  const NodeStates nodes = tools_.cluster.membership.States();
  const auto merit = [&](std::size_t place) {
    const Snapshot& snapshot = snapshots_[place];
    const auto* report = FindReport(nodes, snapshot.node_id, collection, snapshot.shard);
    std::int64_t known_points = 0;
    for (const api::BackupPart& part : snapshot.parts) {
      if (known_parts.contains(part.id)) known_points += part.points;
    }
    return std::tuple(snapshot.position.watermark(), report == nullptr || !report->__isset.damage,
                      known_points);
  };
  std::map<std::uint32_t, std::vector<std::size_t>> by_shard;
  for (std::size_t i = 0; i < snapshots_.size(); ++i) by_shard[snapshots_[i].shard].push_back(i);
  for (auto& [shard, ranked] : by_shard) {
    const auto first = static_cast<std::ptrdiff_t>((rotation + shard) % ranked.size());
    std::rotate(ranked.begin(), ranked.begin() + first, ranked.end());
    std::ranges::stable_sort(ranked, std::greater(), merit);
    const Snapshot& best = snapshots_[ranked.front()];
    if (best.position.watermark() < acknowledged.at(shard)) {
      return tools_.cluster.AttributeTo(best.node_id, best.shard,
                                        {Code::kUnavailable, "its replica has lost writes"});
    }
    AddParts(ranked, listed);
  }
  if (listed.size() <= kMaxBackupParts) return {};
  return Error(Code::kLimitExceeded,
               "the collection has {} segments, and a backup's limit is {}: rebuild it first",
               listed.size(), kMaxBackupParts);
}

void BackupSource::AddParts(const std::vector<std::size_t>& ranked,
                            std::vector<api::BackupPart>& listed) {
  const Snapshot& best = snapshots_[ranked.front()];
  for (const api::BackupPart& outline : best.parts) {
    if (outline.points == 0) continue;
    listed.push_back(outline);
    Part& part = parts_[outline.id];
    part = {outline.rows, std::exchange(rows_, rows_ + outline.rows)};
    for (const std::size_t place : ranked) {
      const Snapshot& snapshot = snapshots_[place];
      const auto same = std::ranges::find(snapshot.parts, outline);
      if (snapshot.position != best.position || same == snapshot.parts.end()) continue;
      part.holders.push_back({place, static_cast<std::int32_t>(same - snapshot.parts.begin())});
    }
  }
}

Status BackupSource::Check(const api::ReadBackupRequest& request) const {
  const auto part = parts_.find(request.part_id);
  if (part == parts_.end()) {
    return Error(Code::kNotFound, "the backup has no part {}", request.part_id);
  }
  if (request.first_row < 0 || request.first_row >= part->second.rows) {
    return Error(Code::kInvalidArgument, "first_row is {}, but must be from 0 to {}",
                 request.first_row, part->second.rows - 1);
  }
  return request.__isset.limit ? CheckRange("limit", request.limit, kMaxBackupPageRows) : Status();
}

Task<Result<api::ReadBackupReply>> BackupSource::Read(const api::ReadBackupRequest& request) {
  internal::ReadSnapshotRequest read;
  read.__isset.range = true;
  read.range.first_row = request.first_row;
  read.range.limit = request.__isset.limit ? request.limit : kMaxBackupPageRows;
  read.range.with_points = !request.__isset.with_points || request.with_points;
  std::vector<Holder>& holders = parts_.at(request.part_id).holders;
  Status failure;
  for (std::size_t tries = 0; tries < holders.size(); ++tries) {
    KeepOpen();
    const Snapshot& snapshot = snapshots_[holders.front().snapshot];
    read.snapshot_id = snapshot.id;
    read.range.part = holders.front().part;
    auto reply = co_await tools_.cluster.nodes.Ask(snapshot.node_id, read);
    if (reply.ok()) co_return std::move(reply->page);
    failure = tools_.cluster.AttributeTo(snapshot.node_id, snapshot.shard, reply.status());
    LogWarning("job {} cannot read a replica: {}", request.job_id, failure.message());
    std::rotate(holders.begin(), holders.begin() + 1, holders.end());
  }
  co_return failure;
}

double BackupSource::ProgressAt(const api::ReadBackupRequest& request) const {
  return static_cast<double>(parts_.at(request.part_id).rows_before + request.first_row) /
         static_cast<double>(rows_);
}

void BackupSource::KeepOpen() {
  if (tools_.cluster.runtime.Now() - kept_at_ < kKeepOpenInterval) return;
  kept_at_ = tools_.cluster.runtime.Now();
  internal::ReadSnapshotRequest touch;
  touch.__isset.range = true;
  for (const Snapshot& snapshot : snapshots_) {
    touch.snapshot_id = snapshot.id;
    tools_.cluster.nodes.Start(snapshot.node_id, touch, tools_.cluster.nodes.UsualLimits());
  }
}

}  // namespace gorgeous::coordinator
