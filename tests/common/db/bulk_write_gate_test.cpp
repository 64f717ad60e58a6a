#include "common/db/bulk_write_gate.h"

#include <gmock/gmock.h>

#include <atomic>
#include <future>
#include <latch>
#include <thread>

#include "common/db/rocks.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::test {
namespace {

using db::BulkWriteGate;

void AwaitWaiting(const BulkWriteGate& gate, std::size_t writes) {
  while (gate.waiting() < writes) std::this_thread::yield();
}

TEST(BulkWriteGateTest, WritesRunTogetherUpToTheLimitAndTheRestInOrder) {
  constexpr std::size_t kHalf = BulkWriteGate::kMaxRunningBytes / 2;
  BulkWriteGate gate([] { return false; });
  std::latch running(2);
  std::latch resume(1);
  std::vector<std::size_t> order;
  std::vector<std::jthread> writers;
  writers.reserve(5);
  for (int i = 0; i < 2; ++i) {
    writers.emplace_back([&] {
      Must(gate.Run(kHalf, [&] {
        running.count_down();
        resume.wait();
        return Status();
      }));
    });
  }
  running.wait();
  for (std::size_t i = 1; i <= 3; ++i) {
    writers.emplace_back([&, i] {
      Must(gate.Run(4 * kHalf, [&] {
        order.push_back(i);
        return Status();
      }));
    });
    AwaitWaiting(gate, i);
  }
  resume.count_down();
  writers.clear();
  EXPECT_THAT(order, testing::ElementsAre(1, 2, 3));
}

TEST(BulkWriteGateTest, AWriteWaitsOutCongestionButNotForEver) {
  int looks = 0;
  BulkWriteGate patient([&] { return ++looks < 5; }, std::chrono::hours(1));
  Must(patient.Run(1, [&] {
    EXPECT_EQ(looks, 5);
    return Status();
  }));
  BulkWriteGate stuck([] { return true; }, std::chrono::milliseconds(5));
  EXPECT_TRUE(
      Fails(stuck.Run(1, [] { return Status(Code::kIoError, "ran"); }), Code::kIoError, "ran"));
}

TEST(BulkWriteGateTest, OnlyLargeWritesOfNormalPriorityWaitAtIt) {
  const TempDir folder;
  auto rocks = std::make_unique<db::Database::Rocks>(folder.path());
  rocksdb::Options options;
  options.create_if_missing = true;
  rocksdb::DB* opened = nullptr;
  ASSERT_TRUE(rocksdb::DB::Open(options, folder.path(), &opened).ok());
  rocks->db.reset(opened);
  BulkWriteGate& gate = rocks->bulk_writes;
  db::Database database(std::move(rocks));

  const db::Changes large = {db::Change::Put("large", std::string(100 << 10, 'x'))};
  std::future<Status> bulk;
  Must(gate.Run(BulkWriteGate::kMaxRunningBytes, [&] {
    bulk = std::async(std::launch::async, [&] { return database.Write(large, db::Sync::kYes); });
    AwaitWaiting(gate, 1);
    Must(database.Write({db::Change::Put("small", "x")}, db::Sync::kYes));
    Must(database.Write(large, db::Sync::kYes, db::Priority::kHigh));
    Must(database.WriteFromReserve(large));
    EXPECT_EQ(gate.waiting(), 1);
    return Status();
  }));
  Must(bulk.get());
}

}  // namespace
}  // namespace gorgeous::test
