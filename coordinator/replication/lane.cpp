#include "coordinator/replication/lane.h"

#include "common/base/parallel.h"
#include "thrift/api_limits.h"

namespace gorgeous::coordinator {
namespace {

// They mostly wait for nodes. With more collections being written, those take turns.
constexpr unsigned kLaneThreads = 16;
constexpr std::chrono::seconds kMaxWaitForReads{10};

// The store may have kept an edit that failed, and no write may be acknowledged against that.
Layout InCatalog(Catalog& catalog, const CollectionPtr& collection) {
  const auto which = std::make_shared<Collection>(Collection{collection->name, collection->id});
  return {[&catalog, which]() -> Result<CollectionPtr> {
            RETURN_IF_ERROR(catalog.Confirm(*which));
            return catalog.Refresh(*which);
          },
          [&catalog, which](const CollectionEdit& edit) { return catalog.Edit(*which, edit); }};
}

}  // namespace

struct Lane::Pending {
  explicit Pending(Request taken) : request(std::move(taken)) {}

  void Answer(const Result<std::int64_t>& outcome) {
    if (!answered.exchange(true)) std::exchange(request.done, nullptr)(outcome);
  }

  Request request;
  std::atomic<bool> answered = false;
};

Lane::Lane(Catalog& catalog, NodeCalls& calls, WorkerPool& pool, const CollectionPtr& collection)
    : pool_(pool), name_(collection->name), writer_(calls, InCatalog(catalog, collection)) {}

Lane::Turn Lane::TakeTurn() {
  std::unique_lock lock(mutex_);
  const std::uint64_t mine = turns_given_++;
  changed_.wait(lock, [&] { return turns_ended_ == mine; });
  return {&writer_, [self = shared_from_this()](PointWriter*) {
            const std::lock_guard ending(self->mutex_);
            ++self->turns_ended_;
            self->changed_.notify_all();
          }};
}

void Lane::Write(Request request) {
  std::unique_lock lock(mutex_);
  queued_.push_back(std::make_shared<Pending>(std::move(request)));
  Schedule(lock);
}

void Lane::Schedule(std::unique_lock<std::mutex>& lock) {
  const bool was_scheduled = std::exchange(scheduled_, true);
  lock.unlock();
  if (was_scheduled) return;
  const Status queued = pool_.Submit([self = shared_from_this()] { self->Run(); });
  if (queued.ok()) return;
  lock.lock();
  scheduled_ = false;
  const auto refused = std::exchange(queued_, {});
  lock.unlock();
  for (const std::shared_ptr<Pending>& pending : refused) pending->Answer(queued);
  AdmitReads(queued);
}

void Lane::Run() {
  {
    const Turn writer = TakeTurn();
    std::unique_lock lock(mutex_);
    const bool reads_wait = !waiting_reads_.empty();
    lock.unlock();
    if (reads_wait) {
      // A full disk fails this too, and must not stop reads unless they would be wrong.
      const Status settled = CatchExceptions([&] { return writer->Prepare({}); });
      AdmitReads(writer->has_doubles() ? settled.In("some points are still in two shards")
                                       : Status());
    }
    WriteGroup(*writer);
  }
  std::unique_lock lock(mutex_);
  scheduled_ = false;
  if (!queued_.empty() || !waiting_reads_.empty()) Schedule(lock);
}

void Lane::WriteGroup(PointWriter& writer) {
  std::vector<std::shared_ptr<Pending>> group;
  std::vector<std::shared_ptr<Pending>> abandoned;
  std::vector<const PointWrite*> writes;
  {
    const std::lock_guard lock(mutex_);
    std::size_t points = 0;
    std::size_t bytes = 0;
    for (; !queued_.empty(); queued_.pop_front()) {
      const Request& next = queued_.front()->request;
      if (queued_.front()->answered || next.abandoned()) {
        abandoned.push_back(queued_.front());
        continue;
      }
      points += next.write.points.size();
      bytes += next.write.stored_bytes;
      if (!writes.empty() &&
          (next.write.kind != writes[0]->kind || next.write.only_if != writes[0]->only_if ||
           points > kMaxPointsPerRequest || bytes > kMaxFrameBytes)) {
        break;
      }
      group.push_back(queued_.front());
      writes.push_back(&next.write);
    }
    under_way_ = group;
  }
  for (const std::shared_ptr<Pending>& pending : abandoned) {
    pending->Answer(Status(Code::kDeadlineExceeded, "the write's sender no longer waits"));
  }
  if (group.empty()) return;
  std::vector<Result<std::int64_t>> outcomes;
  const Status ran = CatchExceptions([&] {
    outcomes = writer.Write(writes, [this] { return ShutOutReads(); });
    return Status();
  });
  if (!ran.ok()) {
    outcomes.assign(group.size(), ran);
    writer.log().DoubtAll();
  }
  for (std::size_t i = 0; i < group.size(); ++i) {
    if (!outcomes[i].ok())
      outcomes[i] = outcomes[i].status().In(fmt::format("collection '{}'", name_));
    group[i]->Answer(outcomes[i]);
  }
  const std::lock_guard lock(mutex_);
  under_way_.clear();
}

void Lane::Expire() {
  std::vector<std::shared_ptr<Pending>> late;
  {
    const Clock::time_point now = Clock::now();
    const auto take = [&](const std::shared_ptr<Pending>& pending) {
      if (pending->request.deadline <= now) late.push_back(pending);
      return pending->request.deadline <= now;
    };
    const std::lock_guard lock(mutex_);
    std::erase_if(queued_, take);
    std::erase_if(under_way_, take);
  }
  for (const std::shared_ptr<Pending>& pending : late) {
    pending->Answer(
        Error(Code::kDeadlineExceeded, "collection '{}': the write ran past its deadline", name_));
  }
}

Lane::Pass Lane::MakePass() {
  ++passes_;
  return {nullptr, [self = shared_from_this()](void*) {
            const std::lock_guard lock(self->mutex_);
            if (--self->passes_ == 0) self->changed_.notify_all();
          }};
}

void Lane::Read(const Collection& collection, Reader read) {
  std::unique_lock lock(mutex_);
  if (reads_shut_out_ || (collection.router && !writer_.settled())) {
    waiting_reads_.push_back(std::move(read));
    return Schedule(lock);
  }
  Pass pass = MakePass();
  lock.unlock();
  read(std::move(pass));
}

Result<std::shared_ptr<void>> Lane::ShutOutReads() {
  std::shared_ptr<void> shut(nullptr, [this](void*) {
    {
      const std::lock_guard lock(mutex_);
      reads_shut_out_ = false;
    }
    if (writer_.settled()) AdmitReads();  // Or the next run does, once it has tried to settle.
  });
  std::unique_lock lock(mutex_);
  reads_shut_out_ = true;
  if (changed_.wait_for(lock, kMaxWaitForReads, [this] { return passes_ == 0; })) return shut;
  return Status(Code::kOverloaded, "a long read keeps points from moving: try again later");
}

void Lane::AdmitReads(const Status& refusal) {
  std::unique_lock lock(mutex_);
  const auto reads = std::exchange(waiting_reads_, {});
  const Pass pass = MakePass();
  lock.unlock();
  for (const auto& read : reads) read(refusal.ok() ? Result<Pass>(pass) : refusal);
}

Lanes::Lanes(Catalog& catalog, NodeCalls& calls)
    : catalog_(catalog), calls_(calls), pool_("lane", kLaneThreads, 2 * kMaxClusterShards) {}

std::shared_ptr<Lane> Lanes::Of(const CollectionPtr& collection) {
  const std::lock_guard lock(mutex_);
  auto& [known, lane] = lanes_[collection->id];
  if (!lane) lane = std::make_shared<Lane>(catalog_, calls_, pool_, collection);
  known = collection;
  return lane;
}

void Lanes::Tick() {
  std::vector<std::shared_ptr<Lane>> all;
  {
    const std::lock_guard lock(mutex_);
    std::erase_if(lanes_, [&](const auto& entry) {
      all.push_back(entry.second.second);
      return !catalog_.Refresh(*entry.second.first).ok();
    });
  }
  for (const std::shared_ptr<Lane>& lane : all) lane->Expire();
}

}  // namespace gorgeous::coordinator
