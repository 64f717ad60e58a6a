#include "shard/index/search/scan_pool.h"

#include <optional>

#include "common/base/background.h"
#include "common/base/parallel.h"
#include "shard/index/search/brute_force.h"
#include "shard/index/segment_data.h"

namespace gorgeous {

class ScanPool::Scan {
 public:
  explicit Scan(SearchTask task)
      : task_(std::move(task)),
        data_(task_.segment->data()),
        blocks_(data_.header.vectors.Blocks(data_.header.rows)) {}

  // Scans about a megabyte. Returns whether there is more to do; if not, it has answered the task.
  bool Step(LargeArray<std::byte>& buffer) {
    std::vector<QueryResult> results;
    const Status status = CatchExceptions([&]() -> Status {
      RETURN_IF_ERROR(task_.options.deadline.Check());
      if (!nearest_) nearest_.emplace(data_.header.stored_space(), task_.queries, task_.options.k);
      RETURN_IF_ERROR(ReadMore(*nearest_, buffer));
      if (next_block_ == blocks_) results = ResultsOf(nearest_->Finish());
      return {};
    });
    if (!status.ok()) {
      task_.done(status);
    } else if (next_block_ == blocks_) {
      task_.done(std::move(results));
    }
    return status.ok() && next_block_ < blocks_;
  }

 private:
  Status ReadMore(BruteForce& nearest, LargeArray<std::byte>& buffer) {
    const std::uint64_t count = std::min(data_.BlocksPerScanRead(), blocks_ - next_block_);
    const std::uint64_t first = std::exchange(next_block_, next_block_ + count);
    const RowSet* eligible = task_.options.eligible.get();
    // With thousands of queries, a megabyte is a long time's work.
    constexpr std::size_t kElementsPerStep = 32;
    const std::size_t steps_per_row = 1 + task_.queries.size() / kElementsPerStep;
    WorkSlicer slicer(task_.options.deadline);
    const Status visited = data_.VisitBlocks(first, count, buffer, [&](const BlockView& block) {
      for (std::uint32_t slot = 0; slot < block.vertices() && slicer.Continue(steps_per_row);
           ++slot) {
        if (eligible != nullptr && !eligible->Contains(block.first_vertex() + slot)) continue;
        nearest.Add(block.id(slot), block.vector(slot), block.first_vertex() + slot);
      }
      return Status();
    });
    return visited.ok() ? slicer.status() : visited;
  }

  std::vector<QueryResult> ResultsOf(std::vector<std::vector<Hit>> hits) const {
    const std::uint64_t pages = blocks_ * data_.header.vectors.block_pages;
    std::vector<QueryResult> results(hits.size());
    for (std::size_t i = 0; i < hits.size(); ++i) {
      results[i].hits = std::move(hits[i]);
      results[i].pages_read = (pages + i) / hits.size();  // These add up to `pages`.
    }
    return results;
  }

  SearchTask task_;
  const SegmentData& data_;
  std::uint64_t blocks_;
  std::uint64_t next_block_ = 0;
  std::optional<BruteForce> nearest_;
};

ScanPool::ScanPool(unsigned threads, Cost cost) {
  for (unsigned i = 0; i < threads; ++i)
    threads_.emplace_back([this, cost] {
      if (cost == Cost::kCostly) MarkCostlyThread();
      MarkSearchThread();
      Serve();
    });
}

void ScanPool::Stop() {
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_all();
  threads_.clear();
}

void ScanPool::Submit(SearchTask task) {
  const std::int64_t key = task.key;
  MutexLock lock(mutex_);
  if (!FitsFairShare(1, scans_.SizeOf(key), scans_.size(), kMaxScans)) {
    lock.unlock();
    task.done(
        Error(Code::kOverloaded, "{} exact searches are waiting: try again later", kMaxScans));
    return;
  }
  scans_.Push(key, std::make_unique<Scan>(std::move(task)));
  changed_.notify_one();
}

void ScanPool::Serve() {
  LargeArray<std::byte> buffer;
  MutexLock lock(mutex_);
  while (true) {
    changed_.wait(lock, [this]() REQUIRES(mutex_) { return stopping_ || !scans_.empty(); });
    if (scans_.empty()) return;
    const std::int64_t key = scans_.NextKey();
    std::unique_ptr<Scan> scan = scans_.Pop(key);
    lock.unlock();
    if (!scan->Step(buffer)) scan.reset();
    lock.lock();
    if (scan) scans_.Push(key, std::move(scan));
  }
}

}  // namespace gorgeous
