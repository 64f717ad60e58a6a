#include "shard/store/merge_policy.h"

#include <gtest/gtest.h>

#include <vector>

namespace gorgeous::test {
namespace {

using store::MergeAim;
using store::MergePlan;
using store::SegmentSize;

constexpr MergePlan kNoMerge;

MergePlan Linking(std::size_t count) { return {count, true}; }
MergePlan Copying(std::size_t count) { return {count, false}; }

SegmentSize Linked(std::uint64_t rows) { return {rows, rows}; }
SegmentSize Scanned(std::uint64_t rows) { return {rows, rows, false, false, rows}; }
SegmentSize Screened(std::uint64_t rows) { return {rows, rows, false, false, rows / 8}; }
SegmentSize Overlaid(std::uint64_t rows) { return {rows, rows, false, true, rows / 32}; }

MergePlan Plan(MergeAim aim, const std::vector<SegmentSize>& segments) {
  return PlanMerge(segments, aim);
}

TEST(MergePolicyTest, MergesLittleWhileBusyAndMoreOnceIdle) {
  const auto plans = [](const std::vector<SegmentSize>& segments) {
    return std::pair(Plan(MergeAim::kCheapWrites, segments),
                     Plan(MergeAim::kCheapSearches, segments));
  };
  EXPECT_EQ(plans({Linked(1000)}), std::pair(kNoMerge, kNoMerge));
  EXPECT_EQ(plans({Linked(1000), Scanned(100)}), std::pair(kNoMerge, kNoMerge));
  EXPECT_EQ(plans({Linked(1000), Scanned(200)}), std::pair(kNoMerge, Linking(2)));
  EXPECT_EQ(plans({{1000, 800}}), std::pair(kNoMerge, Linking(1)));
  EXPECT_EQ(plans({{1000, 600}, Scanned(10)}), std::pair(Linking(2), Linking(2)));
  EXPECT_EQ(plans({Linked(9000), Scanned(600)}), std::pair(kNoMerge, Linking(1)));
  EXPECT_EQ(plans({Screened(40'000)}), std::pair(Linking(1), Linking(1)));
  const SegmentSize flushed = Screened(2000);
  EXPECT_EQ(plans({Linked(90'000), flushed, flushed, flushed, flushed}),
            std::pair(Copying(4), Linking(4)));
}

TEST(MergePolicyTest, LinksScannedRowsOnceTheyCostAsMuchAsAWalk) {
  constexpr MergeAim kAim = MergeAim::kShortScans;
  const SegmentSize flushed = Screened(2500);
  EXPECT_EQ(Plan(kAim, {Linked(9000), flushed, flushed}), kNoMerge);
  EXPECT_EQ(Plan(kAim, {Linked(9000), flushed, flushed, flushed, flushed}), Copying(4));
  EXPECT_EQ(Plan(kAim, {Linked(90'000), Scanned(2500), Scanned(2500)}), Linking(2));
  EXPECT_EQ(Plan(kAim, {Linked(300'000), Screened(31'000), flushed}), Linking(2));
}

TEST(MergePolicyTest, RowsThatNothingSearchesWaitLongerForAGraph) {
  const std::vector<SegmentSize> some{Screened(200'000), Screened(100'000)};
  EXPECT_EQ(Plan(MergeAim::kBulkLoad, some), kNoMerge);
  EXPECT_EQ(Plan(MergeAim::kCheapWrites, some), Linking(2));
  EXPECT_EQ(Plan(MergeAim::kBulkLoad, {Screened(400'000), Screened(200'000)}), Linking(2));
}

TEST(MergePolicyTest, RowsWithAnOverlayWaitLongerForAGraph) {
  const std::vector<SegmentSize> some{Linked(300'000), Overlaid(100'000), Screened(500)};
  EXPECT_EQ(Plan(MergeAim::kShortScans, some), kNoMerge);
  EXPECT_EQ(Plan(MergeAim::kCheapWrites, some), kNoMerge);
  EXPECT_EQ(Plan(MergeAim::kCheapSearches, some), Linking(3));
  EXPECT_EQ(Plan(MergeAim::kShortScans, {Linked(300'000), Overlaid(140'000)}), Linking(1));
}

TEST(MergePolicyTest, AShortMergeTakesSmallGraphsButNoLargeOne) {
  constexpr MergeAim kAim = MergeAim::kShortScans;
  EXPECT_EQ(Plan(kAim, {Linked(90'000), Linked(9000), Scanned(5000)}), Linking(2));
  EXPECT_EQ(Plan(kAim, {Linked(90'000), Screened(33'000)}), Linking(2));
  EXPECT_EQ(Plan(kAim, {{900'000, 150'000}, Linked(30'000), Screened(33'000)}), Linking(2));
}

TEST(MergePolicyTest, ALongMergeLinksWhatIsTooLargeForAShortOne) {
  for (const SegmentSize& large : {Screened(140'000), Screened(500'000), Overlaid(500'000)}) {
    EXPECT_TRUE(store::IsTooLargeForShortMerge(large));
    EXPECT_EQ(Plan(MergeAim::kCheapWrites, {Linked(9'000'000), large}), Linking(1));
  }
  for (const SegmentSize& other : {Screened(100'000), Overlaid(140'000), Linked(500'000)})
    EXPECT_FALSE(store::IsTooLargeForShortMerge(other));
}

}  // namespace
}  // namespace gorgeous::test
