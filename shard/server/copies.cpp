#include "shard/server/copies.h"

#include <xxhash.h>

#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/machine.h"
#include "common/process/random_id.h"
#include "shard/server/wire.h"
#include "shard/store/transfer.h"
#include "thrift/convert.h"
#include "thrift/shard_limits.h"

namespace gorgeous::node {
namespace {

using namespace std::chrono_literals;

constexpr auto kMaxUnpolled = 15s;
constexpr auto kPieceTimeout = 10s;
constexpr auto kWantedCheckInterval = 50ms;
constexpr std::size_t kMaxCopies = 1024;

Result<store::Outline> OutlineOf(const internal::OpenSnapshotReply& snapshot) {
  store::Outline outline{
      .position = FromWire(snapshot.position),
      .migration_intents = {snapshot.migration_intents.number, snapshot.migration_intents.keys}};
  ASSIGN_OR_RETURN(outline.budget, FromApi(snapshot.memory));
  for (const internal::SegmentOutline& segment : snapshot.segments) {
    outline.segments.push_back({.rows = static_cast<std::uint64_t>(segment.rows),
                                .has_payloads = segment.has_payloads,
                                .origin = segment.origin,
                                .has_point_file = segment.has_point_file});
  }
  return outline;
}

// After an import that appends, a new generation has most of its segments in common with the old.
std::vector<store::Part> PartsOfOtherGenerations(const store::Store& store,
                                                 const store::ReplicaKey& key) {
  std::vector<store::Part> parts;
  for (const std::shared_ptr<store::Replica>& replica : store.Replicas()) {
    const store::ReplicaKey& other = replica->key();
    if (other.collection != key.collection || other.shard != key.shard ||
        other.generation == key.generation)
      continue;
    const std::shared_ptr<const store::View> view = replica->view();
    parts.insert(parts.end(), view->parts.begin(), view->parts.end());
  }
  return parts;
}

}  // namespace

// Copies::mutex_ guards all but the first two fields, which never change. An annotation cannot name
// another object's lock.
struct Copies::Copy {
  internal::CopyReplicaRequest request;
  // The replica's position when the copy was requested. If it moves on, as by catching up from a
  // log, the copy fails.
  store::Position expected;
  Clock::time_point polled_at = Clock::now();
  bool queued = false;
  bool cancelled = false;
  double progress = 0;
  std::optional<Status> outcome;

  store::ReplicaKey key() const { return KeyOfReplica(request.collection_id, request.version); }
  bool wanted() const { return !cancelled && Clock::now() - polled_at < kMaxUnpolled; }
};

Copies::Copies(store::Store& store, Session& session, rpc::EventLoops& loops,
               rpc::ConnectOptions connect_options)
    : store_(store),
      session_(session),
      caller_(loops, kMaxInternalFrameBytes, std::move(connect_options)),
      worker_("copy", 1, kMaxCopies, {.cost = Cost::kCostly}) {}

Result<internal::CopyReplicaReply> Copies::Poll(const internal::CopyReplicaRequest& request) {
  ASSIGN_OR_RETURN(const Session::Admission admission, session_.Admit(request.envelope));
  const MutexLock lock(mutex_);
  std::erase_if(copies_, [](const auto& entry) { return !entry.second->wanted(); });
  std::shared_ptr<Copy>& copy = copies_[KeyOfReplica(request.collection_id, request.version)];
  internal::CopyReplicaReply reply;
  if (!copy || copy->request.copy_id != request.copy_id) {
    if (copy) copy->cancelled = true;
    copy = std::make_shared<Copy>(Copy{request});
    if (const auto replica = store_.Find(copy->key())) copy->expected = replica->position();
    return reply;
  }
  copy->polled_at = Clock::now();
  if (!copy->queued) {
    RETURN_IF_ERROR(worker_.Submit([this, copy] {
      {
        const MutexLock starting(mutex_);
        running_ = copy;
      }
      Run(*copy);
    }));
    copy->queued = true;
  }
  const std::optional<Status>& outcome = copy->outcome;
  if (outcome) RETURN_IF_ERROR(*outcome);
  reply.done = outcome.has_value();
  reply.progress = copy->progress;
  return reply;
}

void Copies::Run(Copy& copy) {
  const Status outcome = CatchExceptions([&] { return FetchOrClone(copy); });
  LogInfo("collection {}, shard {}: copy from {}: {}", FormatId(copy.request.collection_id),
          copy.request.version.shard, copy.request.source_address,
          outcome.ok() ? "done" : outcome.message());
  ReleaseFreeMemory();
  const MutexLock lock(mutex_);
  copy.outcome = outcome;
  running_.reset();
  ended_.notify_all();
}

Status Copies::CheckWanted(const Copy& copy) {
  RETURN_IF_ERROR(session_.Check(copy.request.envelope));
  const MutexLock lock(mutex_);
  return copy.wanted() ? Status() : Status(Code::kUnavailable, "the copy was given up");
}

Status Copies::FetchOrClone(Copy& copy) {
  const std::vector<store::Part> nearby = PartsOfOtherGenerations(store_, copy.key());
  Status outcome = Fetch(copy, nearby);
  // A segment that was to be cloned may have proved damaged, or been merged away meanwhile.
  const bool may_be_nearby = db::IsDamage(outcome) || outcome.code() == Code::kNotFound;
  return may_be_nearby && !nearby.empty() ? Fetch(copy, {}) : outcome;
}

Status Copies::Fetch(Copy& copy, const std::vector<store::Part>& nearby) {
  const internal::CopyReplicaRequest& request = copy.request;
  const auto ask = [&]<typename Reply>(const char* method, auto question, Reply& reply) -> Status {
    RETURN_IF_ERROR(CheckWanted(copy));
    question.envelope = request.source;
    question.envelope.timeout_ms = std::chrono::milliseconds(kPieceTimeout).count();
    auto answer = caller_.Start<Reply>(request.source_address, method, question, kPieceTimeout);
    while (answer.wait_for(kWantedCheckInterval) != std::future_status::ready) {
      RETURN_IF_ERROR(CheckWanted(copy));
    }
    Result<Reply> answered = answer.get();
    RETURN_IF_ERROR(answered.status().In("its source at " + request.source_address));
    reply = *std::move(answered);
    return {};
  };
  ASSIGN_OR_RETURN(const store::Schema schema, SchemaOf(request.config));
  RETURN_IF_ERROR(CheckWanted(copy));
  ASSIGN_OR_RETURN(const auto replica, store_.FindOrAdd(copy.key(), schema));
  // The schemas differ only if the replica's manifest cannot be read. That may be a later
  // release's, so it is not replaced.
  if (replica->schema() != schema) return replica->Serving().status();

  internal::OpenSnapshotRequest open;
  open.collection_id = request.collection_id;
  open.version = request.version;
  internal::OpenSnapshotReply snapshot;
  RETURN_IF_ERROR(ask("openSnapshot", open, snapshot));
  ASSIGN_OR_RETURN(const store::Outline outline, OutlineOf(snapshot));
  double total_bytes = 1;
  for (const auto& segment : snapshot.segments)
    total_bytes += static_cast<double>(segment.file_bytes);

  const auto fetch = [&](store::Stream stream, std::size_t segment,
                         const std::string& cursor) -> Result<store::Piece> {
    internal::ReadSnapshotRequest read;
    read.snapshot_id = snapshot.snapshot_id;
    read.stream = static_cast<std::int32_t>(stream);
    read.segment = static_cast<std::int32_t>(segment);
    read.cursor = cursor;
    internal::ReadSnapshotReply piece;
    RETURN_IF_ERROR(ask("readSnapshot", read, piece));
    if (static_cast<std::int64_t>(XXH3_64bits(piece.bytes.data(), piece.bytes.size())) !=
        piece.checksum) {
      return Status(Code::kUnavailable, "a piece was damaged on its way");
    }
    const MutexLock lock(mutex_);
    if (stream == store::Stream::kIndexFile || stream == store::Stream::kPointFile) {
      copy.progress += static_cast<double>(piece.bytes.size()) / total_bytes;
    }
    return store::Piece{std::move(piece.bytes), std::move(piece.next_cursor)};
  };
  Session::Admission admission;
  const auto admit = [&]() -> Status {
    ASSIGN_OR_RETURN(admission, session_.Admit(request.envelope));
    return {};
  };
  Status outcome =
      store::CopySnapshot(store_.storage(), *replica, copy.expected, outline, fetch, admit, nearby);

  internal::CloseSnapshotRequest close;
  close.envelope = request.source;
  close.envelope.timeout_ms = std::chrono::milliseconds(kPieceTimeout).count();
  close.snapshot_id = snapshot.snapshot_id;
  caller_.Call<internal::CloseSnapshotReply>(request.source_address, "closeSnapshot", close,
                                             Clock::now() + kPieceTimeout, [](const auto&) {});
  return outcome;
}

Status Copies::Cancel(const store::ReplicaRange& range, const internal::Envelope& envelope) {
  MutexLock lock(mutex_);
  // Checked under the lock, so that none of the copies can be a later session's.
  RETURN_IF_ERROR(session_.Check(envelope));
  for (const auto& [key, copy] : copies_) copy->cancelled |= range.Covers(key);
  if (const std::shared_ptr<Copy> copy = running_; copy && range.Covers(copy->key())) {
    ended_.wait(lock, [&]() REQUIRES(mutex_) { return running_ != copy; });
  }
  return {};
}

void Copies::Stop() {
  caller_.Close();
  worker_.Stop();
}

}  // namespace gorgeous::node
