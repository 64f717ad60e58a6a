#include <algorithm>
#include <array>
#include <atomic>
#include <fstream>
#include <future>
#include <random>
#include <thread>

#include "shard/index/io/block_reader.h"
#include "shard/index/search/query_queue.h"
#include "tests/shard/index/fixture.h"
#include "tests/support/deadlines.h"

namespace gorgeous::test {
namespace {

constexpr Space kSpace{48};

// Shuffles completions, and lets `fault` change each one's result.
class FaultyReader final : public BlockReader {
 public:
  using Fault = std::function<int(int)>;

  FaultyReader(std::unique_ptr<BlockReader> real, Fault fault)
      : real_(std::move(real)), fault_(std::move(fault)) {}

  void Queue(const ReadRequest& request) override { real_->Queue(request); }

  void SubmitAndPoll(bool wait, std::vector<ReadCompletion>& out) override {
    real_->SubmitAndPoll(wait, out);
    std::ranges::shuffle(out, random_);
    for (ReadCompletion& completion : out) completion.result = fault_(completion.result);
  }

 private:
  std::unique_ptr<BlockReader> real_;
  Fault fault_;
  std::mt19937 random_{1};
};

std::uint64_t BytesReadFromDisk() {
  std::ifstream io("/proc/self/io");
  std::string name;
  std::uint64_t value = 0;
  while (io >> name >> value && name != "read_bytes:") {
  }
  return value;
}

// Runs with io_uring and with pread. Memory is short, so that walks read too.
class EngineTest : public testing::TestWithParam<bool> {
 protected:
  static EngineOptions Options(const FaultyReader::Fault& fault = [](int result) {
    return result;
  }) {
    return {.threads = 2,
            .use_io_uring = GetParam(),
            .wrap_reader = [fault](std::unique_ptr<BlockReader> real) {
              return std::make_unique<FaultyReader>(std::move(real), fault);
            }};
  }

  double RecallOf(const std::vector<QueryResult>& results) const {
    std::vector<Hits> found;
    found.reserve(results.size());
    for (const QueryResult& result : results) found.push_back(result.hits);
    return Recall(found, index_.Exact(queries_, 10));
  }

  TestIndex index_{kSpace, MakeVectors(kSpace, 1200, 1), {.budget = {.share = 0.1}, .threads = 3}};
  std::vector<float> queries_ = MakeVectors(kSpace, 100, 2);
  SearchOptions thorough_{.target_recall = 0.99};
};

TEST_P(EngineTest, ReturnsExactDistancesAndCountsPagesAsTheKernelDoes) {
  SearchEngine engine(Options());
  if (!GetParam()) {
    EXPECT_EQ(engine.fallback_reason(), "io_uring is turned off");
  }
  Must(engine.Search(index_.segment(), queries_, thorough_));  // Pages the program itself in.
  const std::uint64_t before = BytesReadFromDisk();
  const auto results = Must(engine.Search(index_.segment(), queries_, thorough_));
  const std::uint64_t kernel_pages = (BytesReadFromDisk() - before) / 4096;
  EXPECT_GE(RecallOf(results), 0.98);
  std::uint64_t pages = 0;
  for (std::size_t i = 0; i < results.size(); ++i) {
    pages += results[i].pages_read;
    EXPECT_TRUE(std::is_sorted(results[i].hits.begin(), results[i].hits.end()));
    for (const Hit& hit : results[i].hits) {
      const double distance = PlainDistance(Metric::kL2, std::span(queries_).subspan(i * 48, 48),
                                            std::span(index_.rows()).subspan(hit.id * 48, 48));
      ASSERT_NEAR(hit.distance, distance, distance * 1e-5);
    }
  }
  if (index_.segment()->info().direct_io) {
    EXPECT_EQ(pages, kernel_pages);
  }
}

TEST_P(EngineTest, RetriesShortAndInterruptedReads) {
  std::atomic<int> reads = 0;
  SearchEngine engine(Options([&](int result) {
    const int read = reads++;
    return read == 5 ? 512 : read == 50 ? -EAGAIN : read == 90 ? -EINTR : result;
  }));
  EXPECT_GE(RecallOf(Must(engine.Search(index_.segment(), queries_, thorough_))), 0.98);
  EXPECT_GT(reads, 90);
}

TEST_P(EngineTest, AReadThatIsCancelledOrAlwaysRefusedIsMadeWithPread) {
  for (const int result : {-ECANCELED, -EAGAIN, -EINTR, 512}) {
    // No read reaches the real reader, so only pread can fill the buffers.
    class Refuser final : public BlockReader {
     public:
      explicit Refuser(int result) : result_(result) {}
      void Queue(const ReadRequest& request) override { done_.push_back({request.tag, result_}); }
      void SubmitAndPoll(bool /*wait*/, std::vector<ReadCompletion>& out) override {
        std::ranges::copy(std::exchange(done_, {}), std::back_inserter(out));
      }

     private:
      const int result_;
      std::vector<ReadCompletion> done_;
    };
    EngineOptions options = Options();
    options.wrap_reader = [result](auto) { return std::make_unique<Refuser>(result); };
    const auto results = Must(SearchEngine(options).Search(index_.segment(), queries_, thorough_));
    EXPECT_GT(results[0].pages_read, 0);
    EXPECT_GE(RecallOf(results), 0.98) << result;
  }
}

TEST_P(EngineTest, AWalkOrAScanStopsInTheMiddleWhenItsCallerLeaves) {
  std::atomic<int> reads = 0;
  SearchEngine engine(Options([&](int result) {
    ++reads;
    return result;
  }));
  const std::vector<float> query(queries_.begin(), queries_.begin() + kSpace.dimension);
  SearchOptions deep{.k = 500, .queue_size = 1000};
  Must(engine.Search(index_.segment(), query, deep));
  const int all_reads = reads.exchange(0);
  deep.deadline = AfterChecks(4);
  EXPECT_TRUE(
      Fails(engine.Search(index_.segment(), query, deep), Code::kDeadlineExceeded, "waits"));
  EXPECT_LT(reads, all_reads / 2);
  // The whole segment is one read of the scan.
  EXPECT_TRUE(
      Fails(engine.Search(index_.segment(), queries_, {.exact = true, .deadline = AfterChecks(4)}),
            Code::kDeadlineExceeded, "waits"));
}

TEST_P(EngineTest, AQuietKeyOvertakesAFloodThatHasFilledItsQueue) {
  QueryQueue queue(1000);
  const auto push = [&](std::int64_t key, std::size_t queries) {
    SearchTask task{index_.segment(), std::vector<float>(queries * kSpace.dimension)};
    task.key = key;
    return queue.Push(std::make_shared<QueryBatch>(std::move(task), Effort()));
  };
  for (int i = 0; i < 100; ++i) Must(push(1, 10));
  EXPECT_TRUE(Fails(push(1, 1), Code::kOverloaded, "queries are waiting"));
  Must(push(2, 3));
  int quiet_queries = 0;
  for (int i = 0; i < 6; ++i) quiet_queries += queue.Pop(false)->batch->task().key == 2 ? 1 : 0;
  EXPECT_EQ(quiet_queries, 3);
}

TEST_P(EngineTest, CheapSearchesGoOnWhileEveryThreadForCostlyOnesIsBusy) {
  std::promise<void> release;
  const std::shared_future<void> released = release.get_future();
  std::array<std::promise<void>, 2> beginnings;
  SearchEngine engine(Options());
  const std::vector<float> query(queries_.begin(), queries_.begin() + kSpace.dimension);
  for (std::promise<void>& began : beginnings) {
    SearchTask task{index_.segment(), query, {}, [&](const auto&) {
                      began.set_value();
                      released.wait();
                    }};
    task.cost = Cost::kCostly;
    const std::future<void> has_begun = began.get_future();
    engine.Submit(std::move(task));
    has_begun.wait();
  }
  EXPECT_GE(RecallOf(Must(engine.Search(index_.segment(), queries_, thorough_))), 0.98);
  release.set_value();
}

TEST_P(EngineTest, AFailingDiskFailsTheSearchAndNothingElse) {
  std::atomic<int> error = 0;
  SearchEngine engine(Options([&](int result) { return error != 0 ? -error : result; }));
  error = EIO;
  EXPECT_TRUE(Fails(engine.Search(index_.segment(), queries_, {}), Code::kIoError, ": page "));
  error = 0;
  EXPECT_GE(RecallOf(Must(engine.Search(index_.segment(), queries_, thorough_))), 0.98);
}

TEST_P(EngineTest, RefusesBadOptionsAndLateSearches) {
  SearchEngine engine(Options());
  const auto search = [&](const SearchOptions& options) {
    return engine.Search(index_.segment(), queries_, options);
  };
  EXPECT_TRUE(Fails(search({.k = 2'147'483'647}), Code::kLimitExceeded, "limit of 10000"));
  EXPECT_TRUE(Fails(search({.queue_size = 100'001}), Code::kLimitExceeded, "limit of 100000"));
  EXPECT_TRUE(Fails(search({.k = 0}), Code::kInvalidArgument, "at least 1"));
  EXPECT_TRUE(Fails(search({.target_recall = 1.5}), Code::kInvalidArgument, "at most 1"));
  EXPECT_TRUE(
      Fails(engine.Search(index_.segment(), {1, 2}, {}), Code::kInvalidArgument, "dimension 48"));
  for (const bool exact : {false, true}) {
    EXPECT_TRUE(Fails(search({.exact = exact, .deadline = Deadline(Clock::now())}),
                      Code::kDeadlineExceeded, "deadline"));
  }
}

TEST_P(EngineTest, RefusesWorkPastItsQueueAndFinishesTheRestBeforeItEnds) {
  std::promise<void> disk_resumes;
  EngineOptions options = Options([resumed = disk_resumes.get_future().share()](int result) {
    resumed.wait();
    return result;
  });
  options.max_waiting_queries = 350;
  std::atomic<int> answered = 0;
  std::atomic<int> refused = 0;
  {
    SearchEngine engine(options);
    for (int i = 0; i < 8; ++i) {
      engine.Submit(
          {index_.segment(), queries_, {}, [&](const Result<std::vector<QueryResult>>& results) {
             if (results.ok()) ++answered;
             if (results.status().code() == Code::kOverloaded) ++refused;
           }});
    }
    disk_resumes.set_value();
  }
  EXPECT_EQ(answered, 3);
  EXPECT_EQ(refused, 5);
}

TEST_P(EngineTest, RefusesABatchThatWouldWaitPastItsDeadline) {
  using namespace std::chrono_literals;
  QueryQueue queue(100'000);
  const auto push = [&](std::size_t queries, std::chrono::seconds timeout) {
    SearchTask task{index_.segment(), std::vector<float>(queries * kSpace.dimension)};
    task.options.deadline = Deadline(Clock::now() + timeout);
    return queue.Push(std::make_shared<QueryBatch>(std::move(task), Effort()));
  };
  Must(push(20'000, 1s));
  for (int i = 0; i < 130; ++i) {
    queue.Pop(/*wait=*/false);
    std::this_thread::sleep_for(1ms);
  }
  EXPECT_TRUE(Fails(push(20'000, 50s), Code::kOverloaded, "too many for the search's timeout"));
  EXPECT_TRUE(IsOk(push(1, 50s)));
  EXPECT_TRUE(IsOk(push(20'000, 100'000s)));
}

INSTANTIATE_TEST_SUITE_P(WithIoUring, EngineTest, testing::Bool());

}  // namespace
}  // namespace gorgeous::test
