// Tests that a store's work stops at its deadline, and that one piece of it does not hold up
// another.

#include <future>
#include <latch>
#include <thread>

#include "shard/store/check.h"
#include "shard/store/compaction_threads.h"
#include "tests/shard/store/store_fixture.h"
#include "tests/support/deadlines.h"

namespace gorgeous::test {
namespace {

constexpr int kPointsToStopIn = 3000;

Points WithPayloads() {
  Points points = Consecutive(0, kPointsToStopIn);
  for (auto& [id, value] : points)
    value.payload = fmt::format(R"({{"n":{},"pad":"{:50}"}})", id, "");
  return points;
}

template <typename Outcome>
testing::AssertionResult Stopped(const Outcome& outcome) {
  return Fails(outcome, Code::kDeadlineExceeded, "no longer waits");
}

TEST(StoreDeadlines, ReadsStopInTheMiddleOfAMemtableOrASegment) {
  for (const bool flushed : {false, true}) {
    StoreFixture fixture;
    Must(flushed ? fixture.Import(WithPayloads()) : fixture.Upsert(WithPayloads()));
    const auto view = fixture.replica_->view();
    const Filter filter = Must(Filter::Parse("n >= 0", ""));
    EXPECT_TRUE(Stopped(view->Count(&filter, AfterChecks(5))));
    EXPECT_TRUE(Stopped(view->ListKeys(&filter, {}, kPointsToStopIn, AfterChecks(5))));
    if (flushed) {
      EXPECT_TRUE(Stopped(view->ListKeys(nullptr, {}, kPointsToStopIn, AfterChecks(5))));
      EXPECT_TRUE(Stopped(store::Check(*fixture.replica_, *view, AfterChecks(200))));
    } else {
      const std::vector<float> queries(100);
      EXPECT_TRUE(
          Stopped(view->memtable->Search(view->schema, queries, 1, nullptr, {}, AfterChecks(5))));
    }
    EXPECT_EQ(Must(view->Count(&filter)), kPointsToStopIn);
    EXPECT_TRUE(fixture.Problems().empty());
  }
}

TEST(StoreDeadlines, AnAppendIsAppliedWholeOrNotAtAll) {
  StoreFixture fixture;
  Must(fixture.Upsert(Consecutive(0, 1)));
  const store::LogEntry entry = fixture.Entry(Consecutive(1, 40));
  int checks = 0;
  for (; !fixture.Append(entry, {.deadline = AfterChecks(checks)}).ok(); ++checks) {
    ASSERT_LT(checks, 100);
    if (checks % 5 == 0) fixture.Reopen();
    ASSERT_EQ(Must(fixture.Read()).size(), 1);
  }
  EXPECT_GT(checks, 2);
  fixture.Reopen();
  EXPECT_EQ(Must(fixture.Read()).size(), 41);
}

TEST(KeptFiles, AreRemovedAfterwardsAndNoReplicaWaitsForThat) {
  StoreFixture fixture;
  Must(fixture.Import(Consecutive(0, 10)));
  Must(fixture.store_->storage().WhileKeepingFiles([&] {
    Must(fixture.Import(Consecutive(10, 10)));
    Must(fixture.store_->Drop({StoreFixture::kKey.collection}));
    EXPECT_EQ(fixture.Files().size(), 2);
    return Status();
  }));
  EXPECT_TRUE(fixture.Files().empty());
}

TEST(GuardedDrop, WaitsForAFlushOutsideItsGuardAndStopsWhenRefused) {
  StoreFixture fixture;
  Must(fixture.Upsert(Consecutive(0, 10)));
  std::latch flushing(1);
  std::atomic<bool> began = false;
  std::atomic<bool> released = false;
  BuildOptions limits;
  limits.progress = [&](std::string_view, double) {
    if (began.exchange(true)) return true;
    flushing.count_down();
    released.wait(false);
    return true;
  };
  const std::jthread flush([&] { Must(fixture.replica_->compactor().Flush(limits)); });
  flushing.wait();

  std::atomic<int> steps = 0;
  auto dropped = std::async(std::launch::async, [&] {
    return fixture.store_->Drop({StoreFixture::kKey.collection, {}, StoreFixture::kKey.shard},
                                [&](const std::function<Status()>& change) {
                                  return ++steps == 1 ? change() : Status(Code::kUnavailable, "no");
                                });
  });
  while (steps == 0) std::this_thread::yield();
  EXPECT_EQ(dropped.wait_for(std::chrono::milliseconds(20)), std::future_status::timeout);
  EXPECT_EQ(steps, 1);
  released = true;
  released.notify_all();
  EXPECT_TRUE(Fails(dropped.get(), Code::kUnavailable, "no"));
  Must(fixture.replica_->compactor().Flush({}));
  EXPECT_EQ(fixture.Files().size(), 1);
  EXPECT_EQ(Must(fixture.Read()).size(), 10);
}

TEST(CompactionThreadsTest, ACollectionWithManyShardsToFlushDoesNotDelayAnother) {
  constexpr int kShards = 20;
  StoreFixture fixture;
  fixture.options_.memtable_bytes = 1;
  fixture.Reopen();
  const auto written = [&](std::int64_t collection, std::uint32_t shard) {
    auto replica = Must(fixture.store_->FindOrAdd({collection, shard}, fixture.schema_));
    Must(replica->Append({fixture.Entry(Consecutive(0, 10))}, {}));
    return replica;
  };
  std::vector<std::shared_ptr<store::Replica>> busy;
  busy.reserve(kShards);
  for (int shard = 0; shard < kShards; ++shard) busy.push_back(written(1, shard));
  const auto quiet = written(2, 0);

  const store::CompactionThreads threads(*fixture.store_, {.threads = 1});
  const auto flushed_at = [&](const store::Replica& replica) {
    while (replica.view()->parts.empty()) std::this_thread::sleep_for(std::chrono::milliseconds(1));
    return std::filesystem::last_write_time(
        fixture.store_->storage().SegmentPaths(replica.view()->parts[0].id()).index);
  };
  const auto quiet_at = flushed_at(*quiet);
  EXPECT_LE(std::ranges::count_if(busy, [&](auto& one) { return flushed_at(*one) < quiet_at; }), 1);
}

}  // namespace
}  // namespace gorgeous::test
