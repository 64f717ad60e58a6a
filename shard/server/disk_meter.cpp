#include "shard/server/disk_meter.h"

#include <pthread.h>

#include <algorithm>

#include "common/base/background.h"
#include "common/base/folder.h"
#include "common/base/parallel.h"
#include "common/db/free_space.h"
#include "common/process/log.h"
#include "shard/store/segment_records.h"
#include "shard/store/write_log.h"

namespace gorgeous::node {
namespace {

constexpr std::chrono::seconds kMeasuringInterval{1};
// A folder of very many files is measured less often, so that this takes a hundredth of a core.
constexpr int kRestPerWork = 100;

bool IsAbout(std::uint64_t a, std::uint64_t b) {
  return std::max(a, b) - std::min(a, b) <= std::max(a, b) / 100;
}

bool IsAbout(const DiskMeter::Reading& a, const DiskMeter::Reading& b) {
  const auto is_same_replica_and_size = [](const auto& one, const auto& other) {
    return !(one.first < other.first || other.first < one.first) &&
           IsAbout(one.second, other.second);
  };
  return IsAbout(a.folder_bytes, b.folder_bytes) &&
         IsAbout(a.free_bytes.value_or(0), b.free_bytes.value_or(0)) &&
         std::ranges::equal(a.record_bytes, b.record_bytes, is_same_replica_and_size);
}

}  // namespace

DiskMeter::DiskMeter(store::Store& store)
    : store_(store),
      reading_(std::make_shared<Reading>(Measure())),
      thread_(&DiskMeter::Run, this) {}

std::shared_ptr<const DiskMeter::Reading> DiskMeter::reading() const {
  const MutexLock lock(mutex_);
  return reading_;
}

DiskMeter::Reading DiskMeter::Measure() {
  store::Storage& storage = store_.storage();
  Reading reading{.folder_bytes = BytesOnDisk(storage.directory()),
                  .free_bytes = db::FreeBytes(storage.directory())};
  for (const std::shared_ptr<store::Replica>& replica : store_.Replicas()) {
    std::uint64_t& bytes = reading.record_bytes[replica->key()];
    bytes = storage.database().ApproximateBytes(store::LogPrefix(replica->key()));
    const std::shared_ptr<const store::View> view = replica->view();
    for (const store::Part& part : view->parts)
      bytes += storage.database().ApproximateBytes(store::SegmentPrefix(part.id()));
  }
  return reading;
}

void DiskMeter::Run() {
  pthread_setname_np(pthread_self(), "disk-meter");
  for (Clock::duration rest = kMeasuringInterval; stop_.SleepUntil(Clock::now() + rest);) {
    const Clock::duration start = ThreadCpuTime();
    const Status measured = CatchExceptions([this] {
      Reading latest = Measure();
      const MutexLock lock(mutex_);
      latest.revision = reading_->revision + 1;
      if (!IsAbout(latest, *reading_)) reading_ = std::make_shared<Reading>(std::move(latest));
      return Status();
    });
    if (!measured.ok()) LogWarning("cannot measure the data folder: {}", measured.message());
    rest = std::max<Clock::duration>(kMeasuringInterval, kRestPerWork * (ThreadCpuTime() - start));
  }
}

}  // namespace gorgeous::node
