#include <gtest/gtest.h>

#include "tools/load/latencies.h"
#include "tools/load/recall.h"

namespace gorgeous::load {
namespace {

double RecallAt2(std::vector<std::int64_t> found, const readers::Neighbours& truth) {
  RecallCounter counter(2);
  counter.Add(std::move(found), truth);
  return counter.recall();
}

TEST(Recall, CountsOnlyTheFirstKNeighbours) {
  const readers::Neighbours truth{.ids = {5, 6, 7}};
  EXPECT_EQ(RecallAt2({6, 5}, truth), 1);
  EXPECT_EQ(RecallAt2({5, 7}, truth), 0.5);
  EXPECT_EQ(RecallAt2({5, 5}, truth), 0.5);
  EXPECT_EQ(RecallAt2({}, truth), 0);
}

TEST(Recall, CreditsTiesWithTheLastNeighbour) {
  const readers::Neighbours truth{.ids = {5, 6, 7, 8}, .distances = {-3, -2, -2, -1.9F}};
  EXPECT_EQ(RecallAt2({5, 7}, truth), 1);
  EXPECT_EQ(RecallAt2({5, 8}, truth), 0.5);
}

TEST(Recall, ExpectsNoMoreHitsThanThereArePoints) {
  EXPECT_EQ(RecallAt2({5}, {.ids = {5}, .distances = {1}}), 1);
  EXPECT_EQ(RecallAt2({}, {}), 1);
}

TEST(Latencies, MergesAndGivesPercentilesWithinHalfAPercent) {
  Latencies odd;
  Latencies even;
  EXPECT_EQ(odd.PercentileMs(50), 0);
  for (int ms = 1; ms <= 200; ++ms) (ms % 2 == 1 ? odd : even).Add(std::chrono::milliseconds(ms));
  odd += even;
  EXPECT_NEAR(odd.PercentileMs(50), 100, 0.51);
  EXPECT_NEAR(odd.PercentileMs(99), 198, 1);
}

}  // namespace
}  // namespace gorgeous::load
