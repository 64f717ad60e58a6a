#include <unistd.h>

#include <cerrno>
#include <condition_variable>
#include <deque>
#include <thread>

#include "common/base/mutex.h"
#include "shard/index/io/block_reader.h"

namespace gorgeous {
namespace {

class PreadReader final : public BlockReader {
 public:
  PreadReader() {
    for (unsigned i = 0; i < kThreads; ++i) threads_.emplace_back([this] { Serve(); });
  }

  ~PreadReader() override {
    const MutexLock lock(mutex_);
    stopping_ = true;
    has_request_.notify_all();
  }

  void Queue(const ReadRequest& request) override { queued_.push_back(request); }

  void SubmitAndPoll(bool wait, std::vector<ReadCompletion>& out) override {
    MutexLock lock(mutex_);
    for (const ReadRequest& request : queued_) {
      requests_.push_back(request);
      has_request_.notify_one();
    }
    queued_.clear();
    if (wait)
      has_completion_.wait(lock, [this]() REQUIRES(mutex_) { return !completions_.empty(); });
    out.insert(out.end(), completions_.begin(), completions_.end());
    completions_.clear();
  }

 private:
  // Enough to read about all the blocks of one query's re-ranking at once.
  static constexpr unsigned kThreads = 8;

  void Serve() {
    MutexLock lock(mutex_);
    while (true) {
      has_request_.wait(lock,
                        [this]() REQUIRES(mutex_) { return stopping_ || !requests_.empty(); });
      if (requests_.empty()) return;
      const ReadRequest request = requests_.front();
      requests_.pop_front();
      lock.unlock();
      const ssize_t got = pread(request.descriptor, request.buffer, request.size_bytes,
                                static_cast<off_t>(request.offset_bytes));
      const int result = got < 0 ? -errno : static_cast<int>(got);
      lock.lock();
      completions_.push_back({request.tag, result});
      has_completion_.notify_one();
    }
  }

  std::vector<ReadRequest> queued_;  // Only the owning thread uses it, so it needs no lock.
  Mutex mutex_;
  std::condition_variable has_request_;
  std::condition_variable has_completion_;
  std::deque<ReadRequest> requests_ GUARDED_BY(mutex_);
  std::vector<ReadCompletion> completions_ GUARDED_BY(mutex_);
  bool stopping_ GUARDED_BY(mutex_) = false;
  std::vector<std::jthread> threads_;  // Last, so that they are joined first.
};

}  // namespace

std::unique_ptr<BlockReader> MakePreadReader() { return std::make_unique<PreadReader>(); }

}  // namespace gorgeous
