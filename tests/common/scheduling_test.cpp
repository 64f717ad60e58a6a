#include <gmock/gmock.h>
#include <sys/resource.h>
#include <unistd.h>

#include <atomic>
#include <future>
#include <latch>
#include <semaphore>

#include "common/base/deadline.h"
#include "common/base/fair_queue.h"
#include "common/process/worker_pool.h"
#include "tests/support/deadlines.h"
#include "tests/support/status_matchers.h"

namespace gorgeous::test {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;

TEST(Deadline, PassesAtItsTimeOrWhenTheCallerLeaves) {
  EXPECT_TRUE(Deadline().Check().ok());
  EXPECT_EQ(Deadline(Clock::now()).Check().code(), Code::kDeadlineExceeded);

  EXPECT_TRUE(Deadline(Clock::now() + std::chrono::hours(1)).Check().ok());
  const Deadline deadline = AfterChecks(1);
  EXPECT_TRUE(deadline.Check().ok());
  EXPECT_EQ(deadline.Check().code(), Code::kDeadlineExceeded);
  EXPECT_THAT(deadline.Check().message(), HasSubstr("no longer waits"));
}

TEST(WorkSlicer, StopsWithinOneSliceAndStaysStopped) {
  const Deadline deadline = AfterChecks(1);
  WorkSlicer slicer(deadline);
  ASSERT_TRUE(slicer.Continue(1));
  int steps = 0;
  while (steps < 100'000 && slicer.Continue(1)) ++steps;
  EXPECT_LT(steps, 10'000);
  EXPECT_FALSE(slicer.Continue(1));
  EXPECT_EQ(slicer.status().code(), Code::kDeadlineExceeded);
  EXPECT_FALSE(WorkSlicer(deadline).Continue(0));
}

TEST(FairQueue, KeysTakeTurnsAndKeepTheirOwnOrder) {
  FairQueue<int> queue;
  for (const int item : {10, 11, 12, 20, 30, 31}) queue.Push(item / 10, item);
  EXPECT_EQ(queue.SizeOf(1), 3);
  std::vector<int> served;
  while (!queue.empty()) served.push_back(queue.Pop(queue.NextKey()));
  EXPECT_THAT(served, ElementsAre(10, 20, 30, 11, 31, 12));
}

TEST(FairQueue, FloodsLeaveRoomAndTheTotalIsBounded) {
  constexpr std::size_t kLimit = 1000;
  std::size_t total = 0;
  for (int key = 0; key < 100; ++key) {
    std::size_t own = 0;
    for (; FitsFairShare(1, own, total, kLimit); ++own) ++total;
    if (key < 8) {
      EXPECT_GE(own, kLimit >> key);
    }
  }
  EXPECT_LE(total, 2 * kLimit);
}

TEST(WorkerPool, AQuietKeyOvertakesAFloodThatHasFilledItsQueue) {
  std::vector<int> served;
  std::latch started(1);
  std::latch gate(1);
  WorkerPool pool("test", 1, 50);
  Must(pool.Submit(1, [&] {
    started.count_down();
    gate.wait();
  }));
  started.wait();
  for (int i = 0; i < 50; ++i) Must(pool.Submit(1, [&] { served.push_back(1); }));
  EXPECT_EQ(pool.Submit(1, [] {}).code(), Code::kOverloaded);
  EXPECT_TRUE(pool.Submit(2, [&] { served.push_back(2); }).ok());
  gate.count_down();
  pool.Stop();
  ASSERT_EQ(served.size(), 51);
  EXPECT_EQ(served[0], 2);
  EXPECT_EQ(pool.Submit(2, [] {}).code(), Code::kUnavailable);
}

TEST(WorkerPool, OneKeyNeverOccupiesTheReservedThreads) {
  std::counting_semaphore<> started(0);
  std::latch gate(1);
  std::promise<void> other;
  WorkerPool pool("test", 4, 50, {.reserved_threads = 1});
  for (int i = 0; i < 10; ++i) {
    Must(pool.Submit(1, [&] {
      started.release();
      gate.wait();
    }));
  }
  for (int i = 0; i < 3; ++i) started.acquire();
  Must(pool.Submit(2, [&] { other.set_value(); }));
  EXPECT_EQ(other.get_future().wait_for(std::chrono::minutes(1)), std::future_status::ready);
  EXPECT_EQ(pool.waiting(), 7);
  gate.count_down();
}

TEST(WorkerPool, WorkWithoutAKeyUsesEveryThread) {
  std::latch together(4);
  std::atomic<int> met = 0;
  WorkerPool pool("test", 4, 50);
  for (int i = 0; i < 4; ++i) {
    Must(pool.Submit([&] {
      together.arrive_and_wait();
      ++met;
    }));
  }
  together.wait();
  pool.Stop();
  EXPECT_EQ(met, 4);
}

TEST(WorkerPool, CostlyWorkRunsAtALowerPriority) {
  const auto niceness_in = [](Cost cost) {
    int niceness = 0;
    WorkerPool pool("test", 1, 1, {.cost = cost});
    Must(pool.Submit([&] { niceness = getpriority(PRIO_PROCESS, gettid()); }));
    pool.Stop();
    return niceness;
  };
  const int own = getpriority(PRIO_PROCESS, gettid());
  EXPECT_EQ(niceness_in(Cost::kCheap), own);
  EXPECT_GE(niceness_in(Cost::kCostly), std::min(own + 1, 19));
}

}  // namespace
}  // namespace gorgeous::test
