#include "common/vector/kernels.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <random>

namespace gorgeous {

// Names each test after its instruction set.
void PrintTo(const Kernels* kernels, std::ostream* out) { *out << kernels->name; }

}  // namespace gorgeous

namespace gorgeous::test {
namespace {

// Compares each instruction set that this CPU has with the plain loops. Inputs start one element
// into their buffers, so that they are not aligned.
class KernelsTest : public testing::TestWithParam<const Kernels*> {
 protected:
  template <typename T>
  std::vector<T> Random(std::size_t count, int lowest, int highest, T scale = 1) {
    std::uniform_int_distribution<int> draw(lowest, highest);
    std::vector<T> values(count + 1);
    for (T& value : values) value = static_cast<T>(draw(random_) * scale);
    return values;
  }

  std::vector<float> Floats(std::size_t count) { return Random<float>(count, -1000, 1000, 0.001F); }

  const Kernels& fast_ = *GetParam();
  const Kernels& plain_ = PlainKernels();
  std::mt19937 random_{1};
};

// Sums of n terms of at most 4 may differ by their order alone.
float Tolerance(std::size_t terms) { return 2e-6F * static_cast<float>(terms); }

TEST_P(KernelsTest, Distances) {
  for (const std::size_t count : {1, 2, 7, 8, 15, 16, 17, 31, 33, 63, 64, 65, 100, 384, 1001}) {
    const auto a = Floats(count);
    const auto b = Floats(count);
    EXPECT_NEAR(fast_.dot(&a[1], &b[1], count), plain_.dot(&a[1], &b[1], count), Tolerance(count));
    EXPECT_NEAR(fast_.squared_l2(&a[1], &b[1], count), plain_.squared_l2(&a[1], &b[1], count),
                Tolerance(count));
  }
}

TEST_P(KernelsTest, ArgMinTakesTheFirstOfEquals) {
  for (int round = 0; round < 50; ++round) {
    const auto values = Random<float>(256, 0, 60);
    EXPECT_EQ(fast_.arg_min(&values[1], 256), plain_.arg_min(&values[1], 256));
  }
}

TEST_P(KernelsTest, Multiply) {
  constexpr std::size_t kColumns = 3 * kPanelColumns;
  for (const std::size_t rows : {1, 5, 6, 13, 25}) {
    for (const std::size_t depth : {1, 4, 37}) {
      const auto left = Floats(rows * (depth + 3));
      const auto panels = Floats(kColumns * depth);
      const auto bias = Floats(kColumns);
      std::vector<float> got(rows * kColumns);
      std::vector<float> want = got;
      fast_.multiply(&left[1], rows, depth + 3, &panels[1], &bias[1], kColumns, depth, got.data());
      plain_.multiply(&left[1], rows, depth + 3, &panels[1], &bias[1], kColumns, depth,
                      want.data());
      for (std::size_t i = 0; i < got.size(); ++i) ASSERT_NEAR(got[i], want[i], Tolerance(depth));
    }
  }
}

TEST_P(KernelsTest, Project) {
  for (const std::size_t rows : {1, 4, 7}) {
    const auto matrix = Random<std::int16_t>(rows * 96, -3000, 3000);
    const auto vector = Random<std::int16_t>(96, -3000, 3000);
    std::vector<std::int32_t> got(rows);
    std::vector<std::int32_t> want(rows);
    fast_.project(&matrix[1], rows, 96, &vector[1], got.data());
    plain_.project(&matrix[1], rows, 96, &vector[1], want.data());
    EXPECT_EQ(got, want);
  }
}

TEST_P(KernelsTest, WeighCodesOfEveryWidthEvenAtTheExtremes) {
  constexpr std::size_t kStride = 101;
  const std::vector<std::uint32_t> picks = {4, 0, 2, 2, 3, 1};
  for (const std::uint32_t bits : {1, 2, 4, 8}) {
    for (const int least_weight : {-127, 127}) {
      const int most_byte = bits == 8 ? 127 : 255;
      auto codes = Random<std::uint8_t>(5 * kStride, 0, most_byte);
      std::fill_n(&codes[1], kStride, most_byte);
      const auto weights = Random<std::int8_t>(3 * 8 * kWindowBytes, least_weight, 127);
      const std::vector<WeightedFields> runs = {{3, 3, bits, 0.5F, &weights[1]},
                                                {0, 1, bits, 2, &weights[1]}};
      std::vector<float> got(picks.size());
      std::vector<float> want(picks.size());
      fast_.weigh_codes(runs, &codes[1], kStride, picks, got.data());
      plain_.weigh_codes(runs, &codes[1], kStride, picks, want.data());
      EXPECT_EQ(got, want) << bits << " bits";
    }
  }
}

TEST_P(KernelsTest, DotBytes) {
  const std::vector<std::uint32_t> picks = {2, 0, 1, 1, 2};
  auto rows = Random<std::uint8_t>(3 * 99, 0, 127);
  std::fill_n(&rows[1], 99, 127);
  std::vector<std::int32_t> got(picks.size());
  std::vector<std::int32_t> want(picks.size());
  fast_.dot_bytes(&rows[1], 3, &rows[1], 99, picks, got.data());
  plain_.dot_bytes(&rows[1], 3, &rows[1], 99, picks, want.data());
  EXPECT_EQ(got, want);
  EXPECT_EQ(got[1], 96 * 127 * 127);
}

// The factors are small whole numbers, so that no rounding can tell the kernels apart.
TEST_P(KernelsTest, MeasurePanel) {
  constexpr std::size_t kStride = 3 * kWindowBytes + sizeof(ByteFactors);
  auto table = Random<std::uint8_t>(kBytePanelColumns * kStride, 0, 127);
  std::fill_n(&table[1], kStride, 127);
  std::vector<std::uint8_t> panel(table.size());
  for (std::size_t column = 0; column < kBytePanelColumns; ++column) {
    std::uint8_t* vector = &table[1 + column * kStride];
    const auto numbers = Random<float>(3, 1, 2);
    const ByteFactors factors{numbers[0], numbers[1], numbers[2], static_cast<int>(column)};
    std::memcpy(vector + kStride - sizeof(factors), &factors, sizeof(factors));
    for (std::size_t at = 0; at < kStride; at += 4)
      std::memcpy(&panel[1 + at * kBytePanelColumns + 4 * column], vector + at, 4);
  }
  for (const std::size_t rows : {1, 8, 13}) {
    auto picks = Random<std::uint32_t>(rows - 1, 0, kBytePanelColumns - 1);
    picks[0] = 0;
    std::vector<float> got(rows * kBytePanelColumns);
    std::vector<float> want = got;
    fast_.measure_panel(&panel[1], &table[1], kStride, picks, got.data());
    plain_.measure_panel(&panel[1], &table[1], kStride, picks, want.data());
    EXPECT_EQ(got, want) << rows << " rows";
    const ByteFactors own = FactorsOf(&table[1], kStride);
    EXPECT_EQ(got[0], 2 * own.norm - 2 * own.step * own.step * 96 * 127 * 127);
  }
}

TEST_P(KernelsTest, LeastInColumnsWithTiesAndNegativeValues) {
  for (const std::size_t rows : {std::size_t{1}, kMostRanks, kMostRankedRows}) {
    auto values = Random<float>(rows * kBytePanelColumns, -3, 500);
    values[1 + (rows - 1) * kBytePanelColumns] = -4;
    for (std::size_t ranks = 1; ranks <= std::min(rows, kMostRanks); ++ranks) {
      std::vector<std::uint32_t> got(ranks * kBytePanelColumns);
      std::vector<std::uint32_t> want = got;
      fast_.least_in_columns(&values[1], rows, ranks, got.data());
      plain_.least_in_columns(&values[1], rows, ranks, want.data());
      EXPECT_EQ(got, want) << ranks << " of " << rows;
      EXPECT_EQ(got[0], rows - 1);
    }
  }
}

// All values are small whole numbers, so that no rounding can tell the kernels apart.
TEST_P(KernelsTest, ScreenSignsEvenWithTheLongestRunOfTheLargestEntries) {
  constexpr std::size_t kBlocks = 3;
  for (const auto& [bytes, least_entry] : {std::pair<std::uint32_t, int>(1, 0),
                                           {7, 0},
                                           {48, 0},
                                           {kLongestSignRunBytes, kLargestSignTableEntry}}) {
    const auto tables = Random<std::uint8_t>(32 * (bytes + 2), least_entry, kLargestSignTableEntry);
    const auto mean_pair = static_cast<float>(least_entry + kLargestSignTableEntry);
    const float mean_sum = static_cast<float>(bytes) * mean_pair;
    const std::vector<SignRun> runs = {{bytes, 1, -mean_sum, &tables[1]},
                                       {2, 2, -4 * mean_pair, &tables[33]}};
    std::vector<std::uint8_t> blocks(1);
    const auto add_floats = [&](std::size_t top_bytes, int lowest, int highest) {
      for (const float value : Random<float>(kSignBlockRows - 1, lowest, highest)) {
        const auto bits = std::bit_cast<std::array<std::uint8_t, sizeof(value)>>(value);
        blocks.insert(blocks.end(), bits.end() - top_bytes, bits.end());
      }
    };
    for (std::size_t block = 0; block < kBlocks; ++block) {
      add_floats(4, -50, 50);
      add_floats(2, 0, 9);
      for (const SignRun& run : runs) {
        add_floats(2, 1, 4);
        const auto signs = Random<std::uint8_t>(run.bytes * kSignBlockRows - 1, 0, 255);
        blocks.insert(blocks.end(), signs.begin(), signs.end());
      }
    }
    std::vector<std::uint32_t> got(kBlocks);
    std::vector<std::uint32_t> want(kBlocks);
    for (const float limit : {-60.0F, 60.0F, 0.0F}) {
      fast_.screen_signs(runs, 3, limit, &blocks[1], got);
      plain_.screen_signs(runs, 3, limit, &blocks[1], want);
      EXPECT_EQ(got, want) << bytes << " bytes";
    }
    EXPECT_TRUE(want[0] != 0 && want[0] != ~0U) << bytes << " bytes";
  }
}

INSTANTIATE_TEST_SUITE_P(EachSet, KernelsTest, testing::ValuesIn(SupportedKernels()));

}  // namespace

}  // namespace gorgeous::test
