#include "common/base/background.h"

#include <gtest/gtest.h>

#include <atomic>
#include <thread>

#include "common/base/parallel.h"

namespace gorgeous::test {
namespace {

TEST(Background, GetsWhatSearchesLeaveAndNeverNothing) {
  EXPECT_DOUBLE_EQ(CoresForBackground(16, 0, Urgency::kLow), 16);
  EXPECT_DOUBLE_EQ(CoresForBackground(16, 2, Urgency::kLow), 11);
  EXPECT_DOUBLE_EQ(CoresForBackground(16, 16, Urgency::kLow), 2.4);
  EXPECT_DOUBLE_EQ(CoresForBackground(16, 16, Urgency::kHigh), 4.8);
}

TEST(Background, ALoopsThreadsAreLikeTheirCaller) {
  const auto chunks_in_background = [] {
    std::atomic<int> chunks = 0;
    EXPECT_TRUE(ParallelFor(100, 1, 4, [&](auto, auto, auto) {
                  chunks += UrgencyOfThread() ? 1 : 0;
                  std::this_thread::yield();
                  return Status();
                }).ok());
    return chunks.load();
  };
  std::thread([&] {
    MarkBackgroundThread();
    EXPECT_EQ(chunks_in_background(), 100);
  }).join();
  EXPECT_EQ(chunks_in_background(), 0);
}

}  // namespace
}  // namespace gorgeous::test
