// Tests that a store's work stops at its deadline, and that collections take turns at flushes.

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
        fixture.store_->storage().SegmentPath(replica.view()->parts[0].id()));
  };
  const auto quiet_at = flushed_at(*quiet);
  EXPECT_LE(std::ranges::count_if(busy, [&](auto& one) { return flushed_at(*one) < quiet_at; }), 1);
}

}  // namespace
}  // namespace gorgeous::test
