// A segment's vector cache, which gives up memory and takes it back.

#include <fcntl.h>

#include <future>

#include "common/base/file.h"
#include "shard/index/segment_data.h"
#include "tests/shard/index/fixture.h"

namespace gorgeous::test {
namespace {

class VectorCacheTest : public testing::Test {
 protected:
  static constexpr Space kSpace{40};

  std::uint64_t HeldBytes() const { return index_.memory().releasable_bytes; }

  TestIndex index_{kSpace, MakeVectors(kSpace, 1000, 1), Repeatable(3)};
  const Segment& segment_ = *index_.segment();
  const std::uint64_t whole_bytes_ = HeldBytes();
};

TEST_F(VectorCacheTest, ItsSizeDecidesThePagesRead) {
  EXPECT_EQ(index_.Measure().pages_per_query, 0);
  Must(segment_.LimitVectorCache(whole_bytes_ / 2));
  EXPECT_TRUE(HeldBytes() > 0 && HeldBytes() <= whole_bytes_ / 2) << HeldBytes();
  const Outcome halved = index_.Measure();
  Must(segment_.LimitVectorCache(0));
  const Outcome emptied = index_.Measure();
  EXPECT_TRUE(halved.pages_per_query > 0 && halved.pages_per_query < emptied.pages_per_query);
  EXPECT_GE(std::min(halved.recall, emptied.recall), 0.95);
  Must(segment_.LimitVectorCache(UINT64_MAX));
  EXPECT_EQ(HeldBytes(), whole_bytes_);
  EXPECT_EQ(index_.Measure().pages_per_query, 0);
}

TEST_F(VectorCacheTest, SearchesGetTrueDistancesWhileItIsResized) {
  const std::vector<float> queries = MakeVectors(kSpace, 1000, 2);
  auto searched = std::async(std::launch::async, [&] { return index_.Search(queries); });
  for (std::uint64_t step = 0;
       searched.wait_for(std::chrono::seconds(0)) != std::future_status::ready; ++step)
    Must(segment_.LimitVectorCache(whole_bytes_ * (step % 3) / 2));
  const auto row = [](const std::vector<float>& rows, std::size_t number) {
    return std::span(rows).subspan(number * kSpace.dimension, kSpace.dimension);
  };
  const std::vector<QueryResult> results = searched.get();
  for (std::size_t i = 0; i < results.size(); ++i) {
    for (const Hit& hit : results[i].hits) {
      const double exact = PlainDistance(Metric::kL2, row(queries, i), row(index_.rows(), hit.id));
      ASSERT_NEAR(hit.distance, exact, 1e-4 * exact);
    }
  }
}

TEST_F(VectorCacheTest, DoesNotTakeBackVectorsThatWereDamagedMeanwhile) {
  Must(segment_.LimitVectorCache(0));
  const File file = Must(File::Open(index_.path(), O_RDWR));
  const std::uint64_t last_byte = segment_.data().header.resident.end_bytes() - 1;
  std::byte byte{};
  Must(file.Read(last_byte, {&byte, 1}));
  byte = ~byte;
  Must(file.Write(last_byte, {&byte, 1}));
  EXPECT_TRUE(Fails(segment_.LimitVectorCache(UINT64_MAX), Code::kCorruption, "vector cache"));
  EXPECT_LT(HeldBytes(), whole_bytes_);
  EXPECT_GE(index_.Measure().recall, 0.95);
}

}  // namespace
}  // namespace gorgeous::test
