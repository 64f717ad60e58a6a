#include "common/vector/row_set.h"

#include <gtest/gtest.h>

#include <numeric>

namespace gorgeous {
namespace {

using Rows = std::vector<std::uint32_t>;
constexpr std::uint32_t kChunk = RowSet::kChunkRows;

Rows RowsOf(const RowSet& set) {
  Rows rows;
  set.ForEach([&](std::uint32_t row) { rows.push_back(row); });
  EXPECT_EQ(rows.size(), set.count());
  return rows;
}

TEST(RowSet, AllEndsAtItsSize) {
  for (const std::uint32_t size : {0U, 1U, 63U, 64U, 65U, kChunk - 1, kChunk, 2 * kChunk + 1}) {
    Rows all(size);
    std::iota(all.begin(), all.end(), 0);
    EXPECT_EQ(RowsOf(RowSet::All(size)), all);
    const std::vector<std::uint64_t> too_many(size / 64 + 600, ~std::uint64_t{0});
    EXPECT_EQ(RowsOf(RowSet::FromWords(size, too_many)), all);
  }
}

TEST(RowSet, MissingWordsAreZero) {
  const std::uint64_t words[] = {0b101, 0, 0b10};
  const RowSet set = RowSet::FromWords(2 * kChunk, words);
  EXPECT_EQ(RowsOf(set), (Rows{0, 2, 129}));
  EXPECT_TRUE(set.Contains(129));
  EXPECT_FALSE(set.Contains(2 * kChunk - 1));
}

TEST(RowSet, RemovingLeavesCopiesAndOtherChunksAlone) {
  const RowSet before = RowSet::All(3 * kChunk);
  RowSet after = before;
  after.Remove(Rows{2 * kChunk, 5, 5});
  after.Remove(Rows{5});
  EXPECT_EQ(after.count(), 3 * kChunk - 2);
  EXPECT_FALSE(after.Contains(5));
  EXPECT_FALSE(after.Contains(2 * kChunk));
  EXPECT_EQ(RowsOf(before).size(), 3 * kChunk);
  EXPECT_EQ(after.chunks()[1], before.chunks()[1]);
}

TEST(RowSet, IntersectionKeepsTheRowsOfBoth) {
  std::vector<std::uint64_t> words(kChunk / 64 + 1);
  words.front() = words.back() = 0b11;
  const RowSet few = RowSet::FromWords(kChunk + 9, words);
  RowSet most = RowSet::All(kChunk + 9);
  EXPECT_EQ(RowsOf(few.Intersection(most)), RowsOf(few));
  most.Remove(Rows{0, 7, kChunk + 1});
  EXPECT_EQ(RowsOf(few.Intersection(most)), (Rows{1, kChunk}));
  EXPECT_EQ(RowsOf(most.Intersection(few)), (Rows{1, kChunk}));
}

}  // namespace
}  // namespace gorgeous
