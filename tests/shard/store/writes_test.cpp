// Writes to a replica, alone and beside flushes, merges and jobs.

#include <future>
#include <random>
#include <thread>

#include "shard/store/merge_policy.h"
#include "shard/store/upkeep.h"
#include "tests/shard/store/store_fixture.h"

namespace gorgeous::test {
namespace {

using namespace std::chrono_literals;
using Kind = store::WriteRequest::Kind;

class WritesTest : public testing::TestWithParam<IdType>, public StoreFixture {
 protected:
  WritesTest() : StoreFixture(GetParam()) {}

  void Settle() {
    Must(replica_->Flush({}));
    while (replica_->MergeIsDue()) Must(replica_->Merge({}));
  }

  // Options for a build that runs `meanwhile` once, after it has taken its rows.
  static BuildOptions During(std::function<void()> meanwhile) {
    return {.progress = [run = std::make_shared<bool>(), meanwhile = std::move(meanwhile)](
                            std::string_view step, double) {
      if (step == "recording ids" && !std::exchange(*run, true)) meanwhile();
      return true;
    }};
  }

  std::size_t Segments() const { return replica_->state().current->parts.size(); }
};

INSTANTIATE_TEST_SUITE_P(Ids, WritesTest, testing::Values(IdType::kInt64, IdType::kString),
                         [](const auto& info) { return info.index == 0 ? "Integer" : "String"; });

TEST_P(WritesTest, TheLastWriteOfAnIdWinsWhereverTheOldOneLies) {
  Import(1, {{1, {1, R"({"a":1})"}}, {2, {2}}, {3, {3}}});
  EXPECT_EQ(Must(Upsert({{1, {9}}, {4, {4}}, {1, {10}}})), 1);
  EXPECT_EQ(Must(Upsert({{4, {40, R"({"b":2})"}}})), 1);
  EXPECT_EQ(Must(Remove({2, 2, 77})), 1);
  const PointMap expected{{1, {10}}, {3, {3}}, {4, {40, R"({"b":2})"}}};
  EXPECT_EQ(Must(Read()), expected);
  Reopen();
  EXPECT_EQ(Must(Read()), expected);
  Settle();
  Reopen();
  EXPECT_EQ(Must(Read()), expected);
  EXPECT_EQ(Segments(), 1);
}

TEST_P(WritesTest, ANewPayloadKeepsTheVectorAndMakesNoPoint) {
  Import(1, {{1, {1, R"({"a":1})"}}});
  Must(Upsert({{2, {2}}}));
  const Value tagged{.payload = R"({"b":2})"};
  EXPECT_EQ(Must(replica_->Write(Request(Kind::kSetPayload, {{1, {}}, {2, tagged}, {3, tagged}}))),
            2);
  EXPECT_EQ(Must(Read()), (PointMap{{1, {1}}, {2, {2, tagged.payload}}}));
}

TEST_P(WritesTest, ADeleteByFilterSparesAPointThatNoLongerPasses) {
  Import(1, {{1, {1, R"({"old":true})"}}, {2, {2, R"({"old":true})"}}});
  Must(Upsert({{2, {20}}}));
  const Filter old = Must(Filter::Parse("old == true", ""));
  store::WriteRequest request = Request(Kind::kRemove, {{1, {}}, {2, {}}});
  request.only_if = &old;
  EXPECT_EQ(Must(replica_->Write(request)), 1);
  EXPECT_EQ(Must(Read()), (PointMap{{2, {20}}}));
}

TEST_P(WritesTest, AnAbandonedOrMalformedWriteChangesNothing) {
  store::WriteRequest request = Request(Kind::kUpsert, Consecutive(0, 2));
  request.still_wanted = [] { return Status(Code::kDeadlineExceeded, "too late"); };
  EXPECT_TRUE(Fails(replica_->Write(request), Code::kDeadlineExceeded, "too late"));
  request.still_wanted = nullptr;
  request.points[1].vector += "more";
  EXPECT_TRUE(Fails(replica_->Write(request), Code::kInvalidArgument, "wrong size"));
  EXPECT_EQ(Must(Read()), PointMap());
  EXPECT_FALSE(replica_->stored());
}

TEST_P(WritesTest, WritesDuringAJobOutliveItWhateverItsOutcome) {
  Import(1, Consecutive(0, 4));
  Must(Remove({0}));
  Must(Prepare(2, {{1, {100}}, {2, {200}}, {8, {800}}}, During([&] {
                 Must(Upsert({{1, {11}}, {5, {5}}}));
                 Must(Remove({2}));
                 Must(replica_->Flush({}));
               })));
  Must(Remove({3}));
  Reopen();
  EXPECT_EQ(Must(Read(1)), (PointMap{{1, {11}}, {5, {5}}}));
  Must(replica_->Commit(2));
  Reopen();
  EXPECT_EQ(Must(Read(2)), (PointMap{{1, {11}}, {5, {5}}, {8, {800}}}));
  EXPECT_EQ(Problems(), std::vector<std::string>());
}

TEST_P(WritesTest, WritesWhileAnImportIsReceivedOrQueuedWinOverIt) {
  Import(1, Consecutive(0, 4));
  Must(Upsert({{0, {-1}}}));
  const auto mark = replica_->MarkJobStart();
  Must(Upsert({{1, {11}}, {3, {-1}}, {6, {-1}}}));
  Must(Remove({2, 3, 6}));
  Settle();
  Must(Upsert({{3, {33}}}));
  Import(2, {{0, {100}}, {1, {100}}, {2, {100}}, {3, {100}}, {5, {100}}, {6, {100}}});
  Reopen();
  EXPECT_EQ(Must(Read(2)), (PointMap{{0, {100}}, {1, {11}}, {3, {33}}, {5, {100}}}));
}

TEST_P(WritesTest, NewPayloadsForManyLargeVectorsGoInSteps) {
  constexpr int kPoints = 300;
  const store::Schema large{{.dimension = 16384}, GetParam()};
  options_.buffer_bytes = 1 << 30;
  Reopen();
  const auto replica = Must(store_->FindOrAdd({.collection = 8}, large));
  store::WriteRequest request = Request(Kind::kUpsert, Consecutive(0, kPoints));
  for (store::Point& point : request.points) point.vector.resize(large.space.vector_bytes());
  Must(replica->Write(request));

  request.kind = Kind::kSetPayload;
  for (store::Point& point : request.points) point = {point.key, "", R"({"a":1})"};
  request.points.push_back(request.points.front());
  const std::int64_t before = store_->changes();
  EXPECT_EQ(Must(replica->Write(request)), kPoints);
  EXPECT_EQ(store_->changes() - before, 2);
  const Filter tagged = Must(Filter::Parse("a == 1", ""));
  EXPECT_EQ(Must(replica->state().current->Count(&tagged)), kPoints);
}

TEST_P(WritesTest, WritesDuringAFlushOrAMergeAreKept) {
  Import(1, Consecutive(0, 3));
  Must(Upsert(Consecutive(3, 3)));
  Must(replica_->Flush(During([&] {
    Must(Upsert({{3, {30}}}));
    Must(Remove({4}));
  })));
  Must(replica_->Merge(During([&] {
    Must(Upsert({{5, {50}}}));
    Must(Remove({0}));
    Must(replica_->Flush({}));
  })));
  Reopen();
  EXPECT_EQ(Must(Read()), (PointMap{{1, {1}}, {2, {2}}, {3, {30}}, {5, {50}}}));
}

TEST_P(WritesTest, AReaderKeepsItsViewThroughAMerge) {
  const Value tagged{1, R"({"a":1})"};
  Import(1, {{1, tagged}, {2, tagged}});
  auto view = Must(replica_->Serving(1));
  Must(Upsert({{1, {7}}}));
  Settle();
  store_->storage().Sweep();
  EXPECT_EQ(PointsOf(*view), (PointMap{{1, tagged}, {2, tagged}}));
  view.reset();
  EXPECT_EQ(SegmentsWithTables(), 1);
}

TEST_P(WritesTest, DeletingEverythingGivesTheDiskBack) {
  Import(1, Consecutive(0, 3));
  Must(Remove({0, 1, 2}));
  Settle();
  EXPECT_FALSE(replica_->merging());
  EXPECT_TRUE(Files().empty());
  EXPECT_EQ(SegmentsWithTables(), 0);
}

TEST_P(WritesTest, WritersAreRefusedWhileIndexingIsBehind) {
  options_.buffer_bytes = 1000;
  options_.write_patience = 1ms;
  Reopen();
  Must(Upsert(Consecutive(0, 8)));
  EXPECT_TRUE(Fails(Upsert({{20, {}}}), Code::kOverloaded, "indexing is behind the writes"));
  for (int id = 20; Segments() < store::Replica::kMaxSegments; ++id) {
    Must(replica_->Flush({}));
    EXPECT_EQ(Upsert({{id, {}}}).ok(), Segments() < store::Replica::kMaxSegments);
  }
  Settle();
  EXPECT_TRUE(IsOk(Upsert({{99, {}}})));
}

TEST_P(WritesTest, ABudgetInBytesLimitsNewPointsOnly) {
  const auto upsert = [&](int first, int count) {
    store::WriteRequest request = Request(Kind::kUpsert, Consecutive(first, count));
    request.budget.bytes = 3 * std::uint64_t{MinimumBytesPerRow(schema_.space)};
    return replica_->Write(request);
  };
  Must(upsert(0, 3));
  EXPECT_TRUE(Fails(upsert(2, 2), Code::kFailedPrecondition, "rebuild with more memory"));
  EXPECT_EQ(Must(upsert(0, 3)), 3);
}

TEST_P(WritesTest, WritesThatArriveDuringASyncShareTheNext) {
  constexpr int kWriters = 8;
  std::vector<std::future<Result<std::uint64_t>>> waiting;
  store::WriteRequest first = Request(Kind::kUpsert, {{kWriters, {}}});
  first.still_wanted = [&] {
    for (int id = 0; id < kWriters; ++id) {
      waiting.push_back(std::async(std::launch::async, [&, id] { return Upsert({{id, {}}}); }));
    }
    std::this_thread::sleep_for(200ms);
    return Status();
  };
  const std::int64_t before = store_->changes();
  Must(replica_->Write(first));
  for (auto& write : waiting) Must(write.get());
  EXPECT_LT(store_->changes() - before, kWriters);
  EXPECT_EQ(Must(Read()).size(), kWriters + 1);
}

TEST_P(WritesTest, ALateWriteDoesNotBringADroppedCollectionBack) {
  Must(Upsert({{1, {}}}));
  Must(store_->Drop(kKey.collection));
  EXPECT_TRUE(Fails(Upsert({{2, {}}}), Code::kNotFound, "has been dropped"));
  EXPECT_TRUE(Fails(store_->FindOrAdd(kKey, schema_), Code::kNotFound, "has been dropped"));
  Reopen();
  EXPECT_EQ(Must(Read()), PointMap());
}

TEST_P(WritesTest, RandomStepsAgreeWithAModel) {
  std::mt19937 random(5);
  const auto some_points = [&] {
    Points points(1 + random() % 6);
    for (auto& [id, value] : points) {
      id = static_cast<int>(random() % 40) - 10;
      value = {static_cast<float>(random() % 1000), random() % 2 == 0 ? "" : R"({"a":1})"};
    }
    return points;
  };
  PointMap current;
  PointMap prepared;
  std::int64_t committed = 0;
  std::int64_t job = 0;  // 0 while none is prepared.
  for (int step = 1; step <= 300; ++step) {
    const Points points = some_points();
    const auto choice = random() % 12;
    if (choice < 4) {
      Must(Upsert(points));
      for (const auto& [id, value] : points) current[id] = prepared[id] = value;
    } else if (choice < 6) {
      Must(replica_->Write(Request(Kind::kRemove, points)));
      for (const auto& [id, value] : points) {
        if (current.erase(id) > 0) prepared.erase(id);  // Or it named no point yet.
      }
    } else if (choice < 8) {
      Must(replica_->Flush({}));
    } else if (choice == 8) {
      Must(replica_->Merge({}));
    } else if (choice == 9) {
      Reopen();
    } else if (job == 0) {
      job = step;
      Must(Prepare(job, points));
      prepared = current;
      for (const auto& [id, value] : points) prepared[id] = value;
    } else if (choice == 10) {
      committed = std::exchange(job, 0);
      Must(replica_->Commit(committed));
      current = prepared;
    } else {
      Must(replica_->Abort(std::exchange(job, 0)));
    }
    ASSERT_EQ(Must(Read(committed)), current) << "step " << step << ", choice " << choice;
    ASSERT_TRUE(job == 0 || Must(Read(job)) == prepared) << "step " << step;
  }
  EXPECT_EQ(Problems(), std::vector<std::string>());
}

TEST_P(WritesTest, UpkeepKeepsUpWithWritersReadersAndRebuilds) {
  constexpr int kWriters = 3;
  constexpr int kIdsEach = 50;
  constexpr int kRounds = 30;
  options_.buffer_bytes = 16 << 10;
  options_.write_patience = 5min;
  Reopen();
  Import(1, Consecutive(0, kWriters * kIdsEach));
  const store::Upkeep upkeep(*store_, {.threads = 1});
  std::vector<std::future<void>> writers;
  writers.reserve(kWriters);
  for (int writer = 0; writer < kWriters; ++writer) {
    writers.push_back(std::async(std::launch::async, [&, writer] {
      for (int round = 1; round <= kRounds; ++round) {
        Points points = Consecutive(writer * kIdsEach, kIdsEach);
        for (auto& [id, value] : points) value.x = static_cast<float>(round);
        EXPECT_EQ(Must(Upsert(points)), kIdsEach);
      }
    }));
  }
  for (int job = 2; job < 6; ++job) {
    Must(replica_->Prepare(job, std::nullopt, {}));
    Must(replica_->Commit(job));
    EXPECT_EQ(Must(Read(job)).size(), kWriters * kIdsEach);
  }
  for (auto& writer : writers) writer.get();
  while (replica_->merging()) std::this_thread::sleep_for(10ms);
  for (const auto& [id, value] : Must(Read())) EXPECT_EQ(value.x, kRounds) << id;
  EXPECT_LE(Segments(), 2);
  EXPECT_EQ(Problems(), std::vector<std::string>());
}

TEST(MergePolicyTest, MergesLittleWhileBusyAndMoreOnceIdle) {
  const auto counts = [](const std::vector<store::SegmentSize>& segments) {
    return std::pair(store::CountToMerge(segments, false), store::CountToMerge(segments, true));
  };
  using Counts = std::pair<std::size_t, std::size_t>;
  EXPECT_EQ(counts({{1000, 1000}}), Counts(0, 0));
  EXPECT_EQ(counts({{1000, 1000}, {100, 100}}), Counts(0, 0));
  EXPECT_EQ(counts({{1000, 1000}, {200, 200}}), Counts(0, 2));
  EXPECT_EQ(counts({{1000, 800}}), Counts(0, 1));
  EXPECT_EQ(counts({{1000, 600}, {10, 10}}), Counts(2, 2));
  EXPECT_EQ(counts({{1000, 1000}, {10, 10}, {10, 10}, {10, 10}, {10, 10}}), Counts(4, 4));
}

}  // namespace
}  // namespace gorgeous::test
