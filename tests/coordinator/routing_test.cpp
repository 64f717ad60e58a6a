#include <limits>

#include "common/results/merged_results.h"
#include "coordinator/partition.h"
#include "coordinator/row_splitter.h"
#include "tests/support/status_matchers.h"

namespace gorgeous::coordinator {
namespace {

using test::Fails;
using test::Must;

TEST(PartitionTest, TheHashIsFixedAndSpreadsStridedIds) {
  // SplitMix64's first output for the seed 0 is 0xe220a8397b1dcdaf.
  EXPECT_EQ(ShardOfId(static_cast<std::int64_t>(0x9e3779b97f4a7c15), 1000),
            0xe220a8397b1dcdaf % 1000);
  std::vector<int> counts(4);
  for (std::int64_t i = 0; i < 40000; ++i) ++counts[ShardOfId(i * 1024, 4)];
  for (const int count : counts) EXPECT_NEAR(count, 10000, 400);
}

TEST(PartitionTest, NewShardsGoToTheEmptiestNodesFirst) {
  const std::vector<CollectionPtr> existing = {
      std::make_shared<Collection>(Collection{.shards = {{1}, {1}, {3}}})};
  EXPECT_TRUE(PlaceShards(4, {1, 2, 3}, existing) == (std::vector<Shard>{{2}, {3}, {1}, {2}}));
}

TEST(PartitionTest, ABudgetIsDividedByRowsWithoutOverflow) {
  using Numbers = std::vector<std::uint64_t>;
  EXPECT_EQ(DivideBudget(100, Numbers{1, 0, 2}), (Numbers{33, 0, 66}));
  EXPECT_EQ(DivideBudget(1ULL << 42, Numbers{3ULL << 30, 1ULL << 30}),
            (Numbers{3ULL << 40, 1ULL << 40}));
}

TEST(MergedResultsTest, KeepsTheNearestAndOrdersTiesById) {
  MergedResults node(1, 3);
  node.Add(0, {{{-4, 1}, {2, 5}, {1, 7}}, 10, true});
  MergedResults merged(1, 3);
  merged.Add(0, {{{9, 1}, {3, 5}}, 5, false});
  const std::string packed = node.Pack();
  EXPECT_TRUE(Fails(merged.AddPacked(packed.substr(0, 30)), Code::kInternal, "malformed"));
  EXPECT_TRUE(Fails(merged.AddPacked(packed + "x"), Code::kInternal, "malformed"));
  Must(merged.AddPacked(packed));
  EXPECT_TRUE(merged.queries()[0].hits == (std::vector<Hit>{{-4, 1}, {9, 1}, {2, 5}}));
  EXPECT_EQ(merged.queries()[0].pages_read, 15);
  EXPECT_TRUE(merged.queries()[0].estimated);
}

api::ImportBatchRequest Batch(std::int64_t first_row, const std::vector<float>& values) {
  api::ImportBatchRequest batch;
  batch.first_row = first_row;
  batch.vectors.dimension = 1;
  batch.vectors.data.assign(reinterpret_cast<const char*>(values.data()), 4 * values.size());
  return batch;
}

TEST(RowSplitterTest, ConvertsNumbersAndIgnoresARepeatedBatch) {
  RowSplitter splitter({1, ElementType::kUint8}, 1, /*highest_id=*/6);
  std::string ids;
  std::string vectors;
  const auto sink = [&](const std::vector<internal::ShardRows>& piece) {
    ids += piece[0].ids;
    vectors += piece[0].vectors;
    return Status();
  };
  Must(splitter.Split(Batch(0, {'a', 'b'}), sink));
  Must(splitter.Split(Batch(0, {'a', 'b'}), sink));
  Must(splitter.Split(Batch(2, {'c'}), sink));
  EXPECT_EQ(vectors, "abc");
  EXPECT_EQ((std::string{ids[0], ids[8], ids[16]}), "\x07\x08\x09");
  EXPECT_TRUE(Fails(splitter.Split(Batch(9, {1}), sink), Code::kInvalidArgument, "next row is 3"));
  EXPECT_TRUE(
      Fails(splitter.Split(Batch(3, {1, 0.5}), sink), Code::kInvalidArgument, "row 4, column 0"));
}

TEST(RowSplitterTest, RefusesWhatRoundsToZeroAndIdsPastTheLast) {
  const auto sink = [](const auto&) { return Status(); };
  RowSplitter halves({1, ElementType::kFloat16, Metric::kCosine}, 2, std::nullopt);
  EXPECT_TRUE(Fails(halves.Split(Batch(0, {1e-10F}), sink), Code::kInvalidArgument, "zero vector"));
  RowSplitter full({1}, 2, std::numeric_limits<std::int64_t>::max());
  EXPECT_TRUE(Fails(full.Split(Batch(0, {1}), sink), Code::kLimitExceeded, "no id is left"));
}

TEST(RowSplitterTest, CutsABatchThatGrowsIntoBoundedPieces) {
  RowSplitter splitter({1}, 2, std::nullopt);
  std::size_t pieces = 0;
  Must(splitter.Split(Batch(0, std::vector<float>(400000)), [&](const auto& piece) {
    EXPECT_LE((piece[0].ids.size() + piece[1].ids.size()) / 8 * 12, 4 << 20);
    ++pieces;
    return Status();
  }));
  EXPECT_EQ(pieces, 2);
  EXPECT_EQ(splitter.rows_by_shard()[0] + splitter.rows_by_shard()[1], 400000);
}

}  // namespace
}  // namespace gorgeous::coordinator
