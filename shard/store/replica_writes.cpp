// How writes reach a replica. The first to arrive leads: it applies all that wait as one group,
// with one sync, and those that arrive meanwhile form the next.

#include <algorithm>

#include "common/base/parallel.h"
#include "common/points/payload.h"
#include "common/process/crash_point.h"
#include "shard/store/replica.h"

namespace gorgeous::store {

struct Replica::PendingWrite {
  WriteRequest request;
  Status refusal;
  std::uint64_t existed = 0;
  bool done = false;
};

namespace {

Status CheckWrite(const Schema& schema, const WriteRequest& request) {
  const std::size_t vector_bytes =
      request.kind == WriteRequest::Kind::kUpsert ? schema.space.vector_bytes() : 0;
  for (const Point& point : request.points) {
    const bool key_fits = schema.id_type == IdType::kString
                              ? point.key.size() <= kMaxIdBytes
                              : point.key.size() == sizeof(std::int64_t);
    if (!key_fits || point.vector.size() != vector_bytes ||
        point.payload.size() > kMaxPayloadBytes) {
      return {Code::kInvalidArgument, "a point's id, vector or payload has a wrong size"};
    }
  }
  return Validate(request.budget, schema.space, 0);
}

void KeepLastOfEachKey(std::vector<Point>& points) {
  std::ranges::reverse(points);
  std::ranges::stable_sort(points, {}, &Point::key);
  const auto same_key = [](const Point& a, const Point& b) { return a.key == b.key; };
  points.erase(std::unique(points.begin(), points.end(), same_key), points.end());
}

// Turns a request into its entry in the log, which leaves out what would change nothing.
Result<std::vector<Point>> ResolveWrite(const Editor& editor, WriteRequest& request) {
  if (request.kind == WriteRequest::Kind::kUpsert) return std::move(request.points);
  const bool keeps_vector = request.kind == WriteRequest::Kind::kSetPayload;
  std::vector<Point> resolved;
  for (Point& point : request.points) {
    ASSIGN_OR_RETURN(std::optional<Point> old, editor.Get(point.key, keeps_vector));
    if (!old || (request.only_if != nullptr && !request.only_if->Matches(old->payload))) continue;
    if (keeps_vector) point.vector = std::move(old->vector);
    resolved.push_back(std::move(point));
  }
  return resolved;
}

// A budget in bytes cannot grow with the points, so it sets a limit on them.
Status CheckBudgetHolds(const Editor& editor, const View& view, const WriteRequest& request) {
  const auto holds = [&](std::uint64_t points) {
    return Validate(request.budget, view.schema.space, points);
  };
  if (request.kind != WriteRequest::Kind::kUpsert ||
      holds(view.points() + request.points.size()).ok()) {
    return {};
  }
  std::uint64_t added = 0;
  for (const Point& point : request.points) {
    ASSIGN_OR_RETURN(const std::optional<Point> old, editor.Get(point.key, false));
    added += old ? 0 : 1;
  }
  const Status fits = added == 0 ? Status() : holds(view.points() + added);
  if (fits.ok()) return {};
  // Not as a bad argument, which would tell the client that no shard has applied its part.
  return Error(Code::kFailedPrecondition, "rebuild with more memory: {}", fits.message());
}

}  // namespace

Result<std::uint64_t> Replica::Write(WriteRequest request) {
  RETURN_IF_ERROR(CheckWrite(schema_, request));
  KeepLastOfEachKey(request.points);
  if (request.kind != WriteRequest::Kind::kSetPayload) return WriteWhole(std::move(request));

  // The log takes each point's vector too, so a small request could make a huge entry.
  const auto step =
      static_cast<std::ptrdiff_t>(kMaxVectorBytesPerStep / schema_.space.vector_bytes());
  std::vector<Point> points = std::exchange(request.points, {});
  std::uint64_t existed = 0;
  for (auto next = points.begin(); next != points.end();) {
    const auto first = std::exchange(next, next + std::min(step, points.end() - next));
    request.points.assign(std::move_iterator(first), std::move_iterator(next));
    Result<std::uint64_t> written = WriteWhole(request);
    // Sent again from its start, a request that fills the buffers by itself would never end.
    while (written.status().code() == Code::kOverloaded && first != points.begin() &&
           request.still_wanted && request.still_wanted().ok()) {
      written = WriteWhole(request);
    }
    RETURN_IF_ERROR(written.status());
    existed += *written;
  }
  return existed;
}

Result<std::uint64_t> Replica::WriteWhole(WriteRequest request) {
  if (const auto prepared = state().prepared;
      prepared && prepared->generation == request.generation) {
    RETURN_IF_ERROR(Commit(request.generation));
  }
  RETURN_IF_ERROR(Serving(request.generation).status());
  RETURN_IF_ERROR(AwaitRoom());

  PendingWrite mine{std::move(request)};
  std::unique_lock lock(mutex_);
  pending_.push_back(&mine);
  changed_.wait(lock, [&] { return mine.done || !group_under_way_; });
  if (!mine.done) {
    group_under_way_ = true;
    const std::vector<PendingWrite*> group = std::exchange(pending_, {});
    lock.unlock();
    const Status written = CatchExceptions([&] { return WriteGroup(group); });
    lock.lock();
    for (PendingWrite* write : group) {
      if (write->refusal.ok()) write->refusal = written;
      write->done = true;
    }
    group_under_way_ = false;
    written_at_ = Clock::now();
    changed_.notify_all();
    if (WantsFlush(false)) storage_.AnnounceWork();
  }
  RETURN_IF_ERROR(mine.refusal);
  return mine.existed;
}

Status Replica::AwaitRoom() {
  const StoreOptions& options = storage_.options();
  // A full disk is also why flushes fail, and the better thing to say.
  RETURN_IF_ERROR(storage_.database().CheckRoom(0));
  std::unique_lock lock(mutex_);
  const bool has_room = changed_.wait_for(lock, options.write_patience, [&] {
    return destroyed_ || (contents_->unflushed_bytes < kMaxBuffers * options.buffer_bytes &&
                          contents_->current.parts.size() < kMaxSegments);
  });
  if (has_room) return {};
  if (const Status error = UpkeepError(); !error.ok()) {
    const bool full = error.code() == Code::kDiskFull;
    return Error(full ? Code::kDiskFull : Code::kOverloaded, "indexing has stalled: {}",
                 error.message());
  }
  return {Code::kOverloaded, "indexing is behind the writes: try again later"};
}

Status Replica::WriteGroup(const std::vector<PendingWrite*>& group) {
  const std::lock_guard lock(write_mutex_);
  RETURN_IF_ERROR(Serving(0).status());
  Contents next = *contents();
  bool manifest_changed = next.last_sequence == 0;
  Editor editor(next);
  db::Changes changes;
  for (PendingWrite* write : group) {
    WriteRequest& request = write->request;
    if (request.still_wanted) write->refusal = request.still_wanted();
    if (write->refusal.ok()) write->refusal = CheckBudgetHolds(editor, next.current, request);
    if (!write->refusal.ok()) continue;
    Result<std::vector<Point>> points = ResolveWrite(editor, request);
    write->refusal = points.status();
    if (!points.ok() || points->empty()) continue;

    changes.push_back(log_.Append(next.last_sequence + 1, *points));
    ASSIGN_OR_RETURN(write->existed, editor.Apply(*std::move(points)));
    if (request.generation == next.current.generation && request.budget != next.current.budget) {
      next.current.budget = request.budget;
      manifest_changed = true;
    }
  }
  if (changes.empty()) return {};
  editor.Finish();
  if (manifest_changed) next.Store(key_, changes);
  RETURN_IF_ERROR(storage_.database().Write(changes, db::Sync::kYes));
  CrashPoint("node-logged");
  Publish(std::move(next));
  return {};
}

}  // namespace gorgeous::store
