#include "common/vector/space.h"

#include <cmath>

#include "common/vector/half.h"
#include "common/vector/kmeans.h"
#include "common/vector/memory_budget.h"
#include "tests/support/status_matchers.h"

namespace gorgeous::test {
namespace {

TEST(Half, EveryValueSurvivesARoundTrip) {
  for (unsigned bits = 0; bits <= 0xFFFF; ++bits) {
    const float value = HalfToFloat(bits);
    if (!std::isnan(value)) {
      ASSERT_EQ(FloatToHalf(value), bits);
    }
  }
  EXPECT_EQ(HalfToFloat(0x3C00), 1.0F);
  EXPECT_EQ(HalfToFloat(0x8001), -0x1p-24F);
  EXPECT_EQ(HalfToFloat(FloatToHalf(2049)), 2048);  // Ties go to even.
  EXPECT_EQ(HalfToFloat(FloatToHalf(2051)), 2052);
  EXPECT_TRUE(std::isinf(HalfToFloat(FloatToHalf(65520))));
}

TEST(CheckVectors, NamesTheRowAndColumnOfABadValue) {
  const Space space{4};
  for (const auto& [value, cause] :
       {std::pair(NAN, "NaN"), {-INFINITY, "infinity"}, {1e20F, "limit"}}) {
    std::vector<float> rows(4000, 1);
    rows[617 * 4 + 2] = value;
    const Status status = CheckVectors(space, rows, "row", 1000);
    EXPECT_TRUE(Fails(status, Code::kInvalidArgument, "row 1617, column 2"));
    EXPECT_TRUE(Fails(status, Code::kInvalidArgument, cause));
  }
}

TEST(CheckVectors, RefusesAZeroVectorUnderCosineOnly) {
  const std::vector<float> rows = {1, 2, 0, 0};
  EXPECT_TRUE(IsOk(CheckVectors({2}, rows, "query", 0)));
  EXPECT_TRUE(Fails(CheckVectors({2, ElementType::kFloat32, Metric::kCosine}, rows, "query", 0),
                    Code::kInvalidArgument, "query 1 is a zero vector"));
}

TEST(FromFloats, RefusesWhatTheTypeCannotHold) {
  std::vector<std::byte> out(8);
  for (const auto& [type, value] : {std::pair(ElementType::kUint8, 256.0F),
                                    {ElementType::kUint8, -1.0F},
                                    {ElementType::kInt8, 0.5F},
                                    {ElementType::kInt8, 128.0F},
                                    {ElementType::kFloat16, 7e4F}}) {
    const std::vector<float> rows = {0, 0, 0, value};
    EXPECT_TRUE(Fails(FromFloats({2, type}, rows, 0, out.data()), Code::kInvalidArgument,
                      "row 1, column 1"));
  }
}

TEST(MemoryBudget, StatesTheMinimum) {
  const Space space{128};
  EXPECT_TRUE(Fails(Validate(MemoryBudget{.bytes = 999}, space, 1000), Code::kInvalidArgument,
                    "the minimum is 4000 bytes"));
  EXPECT_TRUE(IsOk(Validate(MemoryBudget{.bytes = 4000}, space, 1000)));
  EXPECT_TRUE(Fails(Validate(MemoryBudget{.share = 0.001}, space, 0), Code::kInvalidArgument,
                    "the minimum is 0.79%"));
  EXPECT_FALSE(Validate(MemoryBudget{.share = NAN}, space, 0).ok());
}

TEST(MemoryBudget, CountsInSixtyFourBits) {
  EXPECT_EQ(MemoryBudget{.share = 0.25}.BytesFor({1024}, 60'000'000), 61'440'000'000U);
  EXPECT_EQ(MemoryBudget{}.BytesFor({2}, 100'000'000), 6'400'000'000U);
}

TEST(KMeans, FindsSeparateClusters) {
  const std::vector<float> rows = {0, 0, 0, 2, 10, 10, 12, 10};
  EXPECT_EQ(KMeans(rows, 2, 2, 4), (std::vector<float>{0, 1, 11, 10}));
}

}  // namespace
}  // namespace gorgeous::test
