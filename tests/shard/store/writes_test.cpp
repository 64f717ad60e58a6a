// Writes to a replica, alone and beside flushes and merges.

#include <cmath>
#include <future>
#include <random>
#include <thread>

#include "shard/store/compaction_threads.h"
#include "tests/shard/store/store_fixture.h"

namespace gorgeous::test {
namespace {

using namespace std::chrono_literals;

class WritesTest : public testing::TestWithParam<IdType>, public StoreFixture {
 protected:
  WritesTest() : StoreFixture(GetParam()) {}

  void FlushAndMerge() {
    Must(replica_->compactor().Flush({}));
    while (replica_->compactor().MergeIsDue()) Must(replica_->compactor().Merge({}));
  }

  // Options for a build that runs `meanwhile` once, after it has taken its rows.
  static BuildOptions During(std::function<void()> meanwhile) {
    return {.progress = [run = std::make_shared<bool>(), meanwhile = std::move(meanwhile)](
                            std::string_view step, double) {
      if (step == "recording ids" && !std::exchange(*run, true)) meanwhile();
      return true;
    }};
  }

  std::size_t Segments() const { return replica_->view()->parts.size(); }
};

INSTANTIATE_TEST_SUITE_P(Ids, WritesTest, testing::Values(IdType::kInt64, IdType::kString),
                         [](const auto& info) { return info.index == 0 ? "Integer" : "String"; });

TEST_P(WritesTest, TheLastWriteOfAnIdWinsWhereverTheOldOneLies) {
  Must(Import({{1, {1, R"({"a":1})"}}, {2, {2}}, {3, {3}}}));
  Must(Upsert({{1, {10}}, {4, {4}}}));
  Must(Upsert({{4, {40, R"({"b":2})"}}}));
  Must(Remove({2, 77}));
  const PointMap expected{{1, {10}}, {3, {3}}, {4, {40, R"({"b":2})"}}};
  EXPECT_EQ(Must(Read()), expected);
  Reopen();
  EXPECT_EQ(Must(Read()), expected);
  FlushAndMerge();
  Reopen();
  EXPECT_EQ(Must(Read()), expected);
  EXPECT_EQ(Segments(), 1);
}

TEST_P(WritesTest, AMalformedWriteOrOneForAnotherPositionChangesNothing) {
  store::LogEntry malformed = Entry(Consecutive(0, 2));
  malformed.mutations[1].point.vector += "more";
  EXPECT_TRUE(Fails(Append(malformed), Code::kInvalidArgument, "wrong size"));
  EXPECT_FALSE(replica_->stored());
  const store::LogEntry held_up = Entry({{1, {1}}});
  Must(Upsert({}));
  store::LogEntry diverged = Entry({{2, {2}}});
  ++diverged.previous.stamp;
  Reopen();
  EXPECT_TRUE(Fails(Append(held_up), Code::kUnavailable, "elsewhere"));
  EXPECT_TRUE(Fails(Append(diverged), Code::kUnavailable, "elsewhere"));
  EXPECT_EQ(Must(Read()), PointMap());
}

TEST_P(WritesTest, AnImageMayHaveMorePointsInItsMemtableThanALogEntryHolds) {
  constexpr int kCount = 2 * store::kMaxLogEntryPoints + 1;
  const store::LogEntry large = Entry(Consecutive(0, kCount));
  EXPECT_TRUE(Fails(Append(large), Code::kLimitExceeded, "at most 131072 points"));
  std::vector<store::Point> points(kCount);
  std::ranges::transform(large.mutations, points.begin(), &store::Mutation::point);
  EXPECT_TRUE(Fails(replica_->InstallImage({.memtable_points = points, .position = {2, 9}}, {}),
                    Code::kInvalidArgument, "more points than its writes"));
  Must(replica_->InstallImage({.memtable_points = points, .position = {3, 9}}, {}));
  Reopen();
  EXPECT_EQ(Must(replica_->Serving())->points(), kCount);
  EXPECT_EQ(replica_->position(), (store::Position{3, 9}));
}

TEST_P(WritesTest, TheLogKeepsItsLastEntryAndMoreOnlyWhileAskedTo) {
  const auto write_and_flush = [&](bool keep_log) {
    const store::LogEntry entry = Entry({{1, {}}});
    Must(Append(entry, {.keep_log = keep_log}));
    Must(replica_->compactor().Flush({}));
    return entry.previous;
  };
  const store::Position first = write_and_flush(true);
  const store::Position second = write_and_flush(true);
  EXPECT_EQ(Must(replica_->ReadLog(first, 1 << 20)).size(), 2);
  EXPECT_EQ(Must(replica_->ReadLog(first, 1)).size(), 1);
  EXPECT_TRUE(Fails(replica_->ReadLog({second.sequence, 1}, 1), Code::kNotFound, "lead on"));
  const store::Position third = write_and_flush(false);
  EXPECT_TRUE(Fails(replica_->ReadLog(second, 1), Code::kNotFound, "lead on"));
  EXPECT_EQ(Must(replica_->ReadLog(third, 1)).at(0).position(), replica_->position());
}

TEST_P(WritesTest, WritesDuringAFlushOrAMergeAreKept) {
  Must(Import(Consecutive(0, 3)));
  Must(Upsert(Consecutive(3, 3)));
  Must(replica_->compactor().Flush(During([&] {
    Must(Upsert({{3, {30}}}));
    Must(Remove({4}));
  })));
  Must(replica_->compactor().Merge(During([&] {
    Must(Upsert({{5, {50}}}));
    Must(Remove({0}));
    Must(replica_->compactor().Flush({}));
  })));
  Reopen();
  EXPECT_EQ(Must(Read()), (PointMap{{1, {1}}, {2, {2}}, {3, {30}}, {5, {50}}}));
}

TEST_P(WritesTest, APointThatIsWrittenAsItIsStaysWhereItLies) {
  const Points points = {{1, {1, R"({"a":1})"}}, {2, {2}}, {3, {3}}};
  Must(Import(points));
  const std::int64_t segment_id = replica_->view()->parts[0].id();
  Must(Upsert(points));
  Reopen();
  EXPECT_TRUE(replica_->view()->memtable->points().empty());
  FlushAndMerge();
  EXPECT_EQ(replica_->SegmentIds(), std::set{segment_id});

  Must(Upsert({{4, {4}}}));
  Must(replica_->compactor().Flush(During([&] { Must(Upsert({{4, {4}}})); })));
  Must(replica_->compactor().Merge(During([&] {
    Must(Upsert({{1, {1, R"({"a":2})"}}, {2, {2}}}));
  })));
  Must(Upsert({{3, {30}}}));
  Must(Upsert({{3, {3}}}));
  Reopen();
  EXPECT_EQ(Must(Read()), (PointMap{{1, {1, R"({"a":2})"}}, {2, {2}}, {3, {3}}, {4, {4}}}));
}

TEST_P(WritesTest, NewSegmentsHaveTheFieldIndexesThatFiltersHaveNeeded) {
  Must(Import({{1, {1, R"({"a":1})"}}}));
  const Filter filter = Must(Filter::Parse("a == 1", ""));
  EXPECT_EQ(Must(replica_->view()->Count(&filter)), 1);
  Reopen();
  Must(Upsert({{2, {2, R"({"a":1})"}}}));
  Must(replica_->compactor().Flush({}));
  EXPECT_EQ(Files(".fld").size(), 2);
  FlushAndMerge();
  EXPECT_EQ(Files(".fld").size(), 1);
  EXPECT_EQ(replica_->view()->IndexedFields(), std::vector<points::FieldPath>{{"a"}});
  EXPECT_EQ(Must(replica_->view()->Count(&filter)), 2);
}

TEST_P(WritesTest, AnOldSegmentServesAtOnceAndIsConvertedBesideWrites) {
  Points points = Consecutive(0, 100);
  for (auto& [id, value] : points) value.payload = fmt::format(R"({{"n":{}}})", id);
  Must(Import(points));
  MakeSegmentOld();
  PointMap expected(points.begin(), points.end());
  const Filter filter = Must(Filter::Parse("n < 10", ""));
  EXPECT_EQ(Must(replica_->view()->Count(&filter)), 10);
  const std::int64_t origin = replica_->view()->parts[0].segment->entry().origin;

  Must(replica_->compactor().Merge({.progress = [](auto, auto) { return false; }}));
  EXPECT_EQ(Must(Read()), expected);
  EXPECT_TRUE(Files(".pts").empty() && replica_->compactor().MergeIsDue());

  Must(replica_->compactor().Merge(During([&] { Must(Remove({3})); })));
  expected.erase(3);
  EXPECT_FALSE(replica_->compactor().merging());
  store_->storage().CollectGarbage();
  Reopen();
  EXPECT_EQ(Must(Read()), expected);
  EXPECT_EQ(Must(replica_->view()->Count(&filter)), 9);
  EXPECT_EQ(Problems(), std::vector<std::string>());
  EXPECT_EQ(replica_->view()->parts[0].segment->entry().origin, origin);
  EXPECT_EQ(Files(".pts").size(), 1);
  EXPECT_EQ(SegmentsWithRecords(), 1);  // Only the new segment's deletion bitmap is left.
}

TEST_P(WritesTest, AReaderKeepsItsViewThroughAMerge) {
  const Value tagged{1, R"({"a":1})"};
  Must(Import({{1, tagged}, {2, tagged}}));
  MakeSegmentOld();
  auto view = Must(replica_->Serving());
  Must(Upsert({{1, {7}}}));
  FlushAndMerge();
  store_->storage().CollectGarbage();
  EXPECT_EQ(PointsOf(*view), (PointMap{{1, tagged}, {2, tagged}}));
  view.reset();
  EXPECT_EQ(SegmentsWithRecords(), 0);
}

TEST_P(WritesTest, DeletingEverythingGivesTheDiskBack) {
  Must(Import(Consecutive(0, 3)));
  Must(Remove({0, 1, 2}));
  FlushAndMerge();
  EXPECT_FALSE(replica_->compactor().merging());
  EXPECT_TRUE(Files().empty());
  EXPECT_EQ(SegmentsWithRecords(), 0);
}

TEST_P(WritesTest, WritersGetBackpressureWhileIndexingIsBehind) {
  options_.memtable_bytes = 1000;
  Reopen();
  Must(Upsert(Consecutive(0, 8)));
  EXPECT_TRUE(Fails(replica_->compactor().CheckBackpressure(), Code::kOverloaded,
                    "indexing is behind the writes"));
  for (int id = 20; Segments() < store::Compactor::kMaxSegments; ++id) {
    Must(replica_->compactor().Flush({}));
    EXPECT_EQ(replica_->compactor().CheckBackpressure().ok(),
              Segments() < store::Compactor::kMaxSegments);
    Must(Upsert({{id, {}}}));
  }
  FlushAndMerge();
  EXPECT_TRUE(IsOk(replica_->compactor().CheckBackpressure()));
}

TEST_P(WritesTest, AMemtableIsFlushedEarlyOnceSearchesHaveScannedItOften) {
  options_.idle_after = 1h;
  Reopen();
  store::Compactor& compactor = replica_->compactor();
  for (int first = 0; first < 600; first += 300) {
    Must(Upsert(Consecutive(first, 300)));
    replica_->view()->search_load->Count(1000, 300);
    EXPECT_FALSE(compactor.FlushIsDue());
    replica_->view()->search_load->Count(3000, 300);
    EXPECT_TRUE(compactor.FlushIsDue());
    Must(compactor.Flush({}));
  }
}

TEST_P(WritesTest, RowsThatSearchesScanOftenGetAGraphBeforeMoreAreWritten) {
  options_.idle_after = 1h;
  Reopen();
  store::Compactor& compactor = replica_->compactor();
  // The budget has no room for sign codes, so each row adds 1 to the cost of a scan.
  Must(Append(Entry(Consecutive(0, store::Compactor::kMaxScanCost)), {.budget = {.share = 3}}));
  Must(compactor.Flush({}));
  EXPECT_FALSE(compactor.MergeIsDue());
  EXPECT_TRUE(IsOk(compactor.CheckBackpressure()));

  SearchSteadily();
  EXPECT_TRUE(compactor.ShortMergeIsDue());
  EXPECT_TRUE(Fails(compactor.CheckBackpressure(), Code::kOverloaded, "indexing is behind"));
  Must(compactor.ShortMerge({}));
  EXPECT_GT(replica_->view()->parts.at(0).segment->index()->info().graph_degree, 0);
  EXPECT_TRUE(IsOk(compactor.CheckBackpressure()));
}

TEST_P(WritesTest, WritersDoNotWaitForAShortMergeThatCannotRun) {
  for (const bool idle : {true, false}) {
    options_.idle_after = idle ? 0h : 1h;
    Reopen();
    if (idle) {
      Must(Append(Entry(Consecutive(0, store::Compactor::kMaxScanCost)), {.budget = {.share = 3}}));
      Must(replica_->compactor().Flush({}));
    } else {
      (void)replica_->view()->parts.at(0).segment->NoteDamage({Code::kCorruption, "a bad page"});
    }
    SearchSteadily();
    EXPECT_FALSE(replica_->compactor().ShortMergeIsDue());
    EXPECT_TRUE(IsOk(replica_->compactor().CheckBackpressure()));
  }
}

TEST_P(WritesTest, UnderSteadySearchesWritersKeepPaceWithAMergeOfTheLargestSegment) {
  store::Compactor& compactor = replica_->compactor();
  Must(Upsert(Consecutive(0, 2000)));
  Must(compactor.Flush({}));
  std::vector<bool> refused;
  const auto write_once = [&](std::string_view, double) {
    if (refused.empty()) {
      refused.push_back(!compactor.CheckBackpressure().ok());
      Must(Upsert(Consecutive(2000, store::MergePace::kPointsDuringAnyMerge / 2)));
    }
    refused.push_back(!compactor.CheckBackpressure().ok());
    return true;
  };
  SearchSteadily();
  Must(compactor.Merge({.progress = write_once}));
  refused.erase(std::unique(refused.begin(), refused.end()), refused.end());
  EXPECT_EQ(refused, std::vector({false, true, false}));
}

TEST_P(WritesTest, WritersDoNotKeepPaceWithAMergeThatBeganBeforeTheSearches) {
  store::Compactor& compactor = replica_->compactor();
  Must(Upsert(Consecutive(0, 2000)));
  Must(compactor.Flush({}));
  std::optional<Status> backpressure;
  const auto write_once = [&](std::string_view, double) {
    if (backpressure) return true;
    Must(Upsert(Consecutive(2000, store::MergePace::kPointsDuringAnyMerge / 2)));
    SearchSteadily();
    backpressure = compactor.CheckBackpressure();
    return true;
  };
  Must(compactor.Merge({.progress = write_once}));
  EXPECT_TRUE(IsOk(backpressure.value_or(Status(Code::kUnavailable, "there was no merge"))));
}

TEST_P(WritesTest, AShortMergeJoinsSmallSegmentsAndTakesOnNoLongOne) {
  options_.idle_after = 1h;
  Reopen();
  store::Compactor& compactor = replica_->compactor();
  for (int i = 0; i < 4; ++i) {
    Must(Upsert(Consecutive(200 * i, 200)));
    Must(compactor.Flush({}));
  }
  EXPECT_TRUE(compactor.MergeIsDue());
  Must(compactor.ShortMerge({}));
  EXPECT_EQ(Segments(), 4);
  SearchSteadily();
  Must(compactor.ShortMerge({}));
  ASSERT_EQ(Segments(), 1);
  EXPECT_EQ(replica_->view()->parts[0].segment->index()->info().graph_degree, 0);
  EXPECT_EQ(Must(Read()).size(), 800);
}

TEST_P(WritesTest, ABudgetInBytesLimitsNewPointsOnly) {
  store::AppendOptions options{
      .budget = {.bytes = 3 * std::uint64_t{MinimumBytesPerRow(schema_.space)}}};
  Must(Append(Entry(Consecutive(0, 3)), options));
  EXPECT_TRUE(Fails(Append(Entry(Consecutive(2, 2)), options), Code::kFailedPrecondition,
                    "rebuild with more memory"));
  EXPECT_TRUE(IsOk(Append(Entry(Consecutive(0, 3)), options)));
  options.replayed = true;
  EXPECT_TRUE(IsOk(Append(Entry(Consecutive(2, 2)), options)));
}

TEST_P(WritesTest, ALateWriteDoesNotBringADroppedCollectionBack) {
  Must(Upsert({{1, {}}}));
  Must(store_->Drop({kKey.collection}));
  EXPECT_TRUE(Fails(Upsert({{2, {}}}), Code::kUnavailable, "has been dropped"));
  EXPECT_TRUE(Fails(store_->FindOrAdd(kKey, schema_), Code::kUnavailable, "has been dropped"));
  Reopen();
  EXPECT_EQ(Must(Read()), PointMap());
}

TEST_P(WritesTest, RandomStepsAgreeWithAModel) {
  std::mt19937 random(5);
  const auto some_points = [&] {
    Points points(1 + random() % 6);
    for (auto& [id, value] : points) {
      id = static_cast<int>(random() % 40) - 10;
      value = {static_cast<float>(random() % 3), random() % 2 == 0 ? "" : R"({"a":1})"};
    }
    return points;
  };
  PointMap current;
  // There are few values, so many writes leave a point as it is.
  const auto upsert = [&](const Points& points) {
    Must(Upsert(points));
    for (const auto& [id, value] : points) current[id] = value;
  };
  for (int step = 1; step <= 300; ++step) {
    const Points points = some_points();
    const auto choice = random() % 11;
    if (choice < 4) {
      upsert(points);
    } else if (choice < 6) {
      Must(Append(Entry(points, false)));
      for (const auto& [id, value] : points) current.erase(id);
    } else if (choice < 8) {
      Must(replica_->compactor().Flush(During([&] { upsert(points); })));
    } else if (choice == 8) {
      Must(replica_->compactor().Merge(During([&] { upsert(points); })));
    } else if (choice == 9) {
      Reopen();
    } else {
      Must(Import(points));
      for (const auto& [id, value] : points) current[id] = value;
    }
    ASSERT_EQ(Must(Read()), current) << "step " << step << ", choice " << choice;
  }
  EXPECT_EQ(Problems(), std::vector<std::string>());
}

TEST_P(WritesTest, CompactionKeepsUpWithAWriterAndAReader) {
  constexpr int kIds = 150;
  constexpr int kRounds = 30;
  options_.memtable_bytes = 16 << 10;
  Reopen();
  Must(Import(Consecutive(0, kIds)));
  const store::CompactionThreads compaction(*store_, {.threads = 1});
  std::future<void> writer = std::async(std::launch::async, [&] {
    for (int step = 0; step < 3 * kRounds; ++step) {
      Points points = Consecutive(step % 3 * kIds / 3, kIds / 3);
      for (auto& [id, value] : points) value.x = std::floor(static_cast<float>(step) / 3) + 1;
      while (!replica_->compactor().CheckBackpressure().ok()) std::this_thread::sleep_for(1ms);
      Must(Upsert(points));
    }
  });
  while (writer.wait_for(5ms) != std::future_status::ready) EXPECT_EQ(Must(Read()).size(), kIds);
  writer.get();
  while (replica_->compactor().merging()) std::this_thread::sleep_for(10ms);
  for (const auto& [id, value] : Must(Read())) EXPECT_EQ(value.x, kRounds) << id;
  EXPECT_LE(Segments(), 2);
  EXPECT_EQ(Problems(), std::vector<std::string>());
}

}  // namespace
}  // namespace gorgeous::test
