#include "shard/store/scrub.h"

#include <pthread.h>

#include <algorithm>
#include <random>

#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/random_id.h"

namespace gorgeous::store {

Scrub::Scrub(Store& store, const ScrubOptions& options, Listener listener)
    : store_(store), options_(options), listener_(std::move(listener)) {
  if (options.bytes_per_second > 0) thread_ = std::jthread(&Scrub::Run, this);
}

void Scrub::Run() {
  // The first pass waits, since a node that has just started is busy catching up.
  constexpr std::chrono::milliseconds kFirstDelay = std::chrono::minutes(10);
  pthread_setname_np(pthread_self(), "scrub");
  Clock::time_point next = Clock::now() + std::min(options_.interval, kFirstDelay);
  while (stop_.SleepUntil(next)) {
    next = Clock::now() + options_.interval;
    const Status ended = CatchExceptions([this] {
      Pass();
      return Status();
    });
    if (!ended.ok()) LogWarning("a scrub has ended early: {}", ended.message());
    listener_.on_pass();
  }
}

void Scrub::Pass() {
  const db::Pace pace = [this](std::uint64_t bytes) { return Pace(bytes); };
  static_cast<void>(store_.VerifyOwnFiles(pace));
  // The pointers are weak, since a pass takes hours and must not keep segments that a merge or a
  // drop has removed.
  std::vector<std::weak_ptr<const StoredSegment>> segments;
  for (const std::shared_ptr<Replica>& replica : store_.Replicas()) {
    const std::shared_ptr<const View> view = replica->view();
    for (const Part& part : view->parts) segments.emplace_back(part.segment);
  }
  // The order is random, so that a node that is often restarted still reaches every segment.
  std::ranges::shuffle(segments, std::mt19937_64(RandomId()));
  for (const std::weak_ptr<const StoredSegment>& listed : segments) {
    const std::shared_ptr<const StoredSegment> segment = listed.lock();
    if (segment && segment->damage().ok() && segment->Verify(pace).code() == Code::kCancelled)
      return;
  }
}

Status Scrub::Pace(std::uint64_t bytes) {
  listener_.on_read(bytes);
  const std::chrono::duration<double> rest(static_cast<double>(bytes) /
                                           static_cast<double>(options_.bytes_per_second));
  if (stop_.SleepUntil(Clock::now() + std::chrono::duration_cast<Clock::duration>(rest))) return {};
  return {Code::kCancelled, "the node is stopping"};
}

}  // namespace gorgeous::store
