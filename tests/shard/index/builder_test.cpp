// The steps of a build that have a contract of their own.

#include <algorithm>

#include "shard/index/builder/ball_carving.h"
#include "shard/index/builder/bucket_file.h"
#include "shard/index/builder/exact_neighbours.h"
#include "shard/index/builder/locality.h"
#include "tests/shard/index/fixture.h"

namespace gorgeous::test {
namespace {

// Rows, and the context of a build of them on two threads.
struct StagedInput {
  StagedInput(const Space& space, std::span<const float> values)
      : file(Must(RowFile::Create({folder.path()}, space))) {
    AppendRows(file, values);
    context.emplace(file, options, folder.path());
  }

  TempDir folder;
  RowFile file;
  BuildOptions options{.threads = 2};
  std::optional<BuildContext> context;
};

constexpr BuildStep kWholeBuild{"testing", 0, 1};

TEST(ExactNeighbours, AreExactEvenWhereBytesCannotTellRowsApart) {
  for (const Metric metric : {Metric::kL2, Metric::kInnerProduct, Metric::kCosine}) {
    // With a gap, there are two clusters so far apart that each rounds to nearly one byte vector.
    for (const float gap : {0.0F, 30.0F}) {
      const Space space{37, ElementType::kFloat32, metric};
      const auto make = [&](std::size_t count, std::uint32_t seed) {
        std::vector<float> values = MakeVectors(space, count, seed);
        for (std::size_t i = 0; i < values.size(); ++i)
          values[i] += i / space.dimension % 2 == 0 ? gap : -gap;
        return values;
      };
      const std::vector<float> rows = make(2500, 1);
      const std::vector<float> queries = make(35, 2);
      const StagedInput input(space, rows);
      const std::vector<Hits> found = Must(FindExactNeighbours(
          *input.context, queries, std::vector<std::size_t>(35, 5), kWholeBuild));
      // A count of all the rows leaves nothing to rule out.
      const std::vector<Hits> all = Must(FindExactNeighbours(
          *input.context, queries, std::vector<std::size_t>(35, 2500), kWholeBuild));
      for (std::size_t i = 0; i < all.size(); ++i) {
        ASSERT_EQ(all[i].size(), 2500U);
        EXPECT_EQ(found[i], Hits(all[i].begin(), all[i].begin() + 5)) << Name(metric) << gap;
      }
      if (gap == 0) {
        EXPECT_EQ(Recall(found, ExactNeighbours(space, rows, queries, 5)), 1);
      }
    }
  }
}

TEST(BallCarving, FindsNearlyEveryNearestNeighbourBesideThousandsOfEqualRows) {
  constexpr std::size_t kDistinct = 4000;
  const Space space{24};
  std::vector<float> rows = MakeVectors(space, kDistinct, 1);
  rows.resize((kDistinct + 2500) * space.dimension, 0.5F);
  const StagedInput input(space, rows);
  const RowStatistics statistics = Must(GatherRowStatistics(*input.context, kWholeBuild));
  std::vector<std::uint32_t> all = input.context->PickRows(SIZE_MAX, 1);
  std::ranges::sort(all);
  const PointSet points = Must(PointSet::Load(*input.context, statistics, all));
  const Graph found = Must(
      FindCandidates(points, Must(OrderByLocality(points, 2)), 2, [](double) { return Status(); }));
  int has_nearest = 0;
  std::vector<float> distances(kDistinct);
  for (std::uint32_t point = 0; point < 200; ++point) {
    points.Distances(point, std::span(all).first(kDistinct), distances.data());
    distances[point] = std::numeric_limits<float>::max();
    const auto nearest = std::min_element(distances.begin(), distances.end()) - distances.begin();
    has_nearest += std::ranges::count(found[point], nearest) == 1 ? 1 : 0;
    EXPECT_EQ(std::ranges::count(found[point], point), 0);
  }
  EXPECT_GE(has_nearest, 196);
}

TEST(BucketFile, KeepsEachBucketsOrderAndRefusesToOverfillOne) {
  const TempDir folder;
  BucketFile buckets = Must(BucketFile::Create(folder.path(), {sizeof(int), 3, 5, 24}));
  const auto add = [&](int value) {
    return buckets.Add(value % 2 * 2, std::as_bytes(std::span(&value, 1)));
  };
  for (int value = 0; value < 9; ++value) {
    Must(add(value));
    if (value == 4) Must(buckets.Flush());
  }
  EXPECT_TRUE(Fails(add(10), Code::kInternal, "does not fit bucket 0"));
  Must(buckets.Flush());
  const auto read = [&](std::size_t bucket, std::size_t first) {
    std::vector<int> values(buckets.records(bucket) - first);
    Must(buckets.Read(bucket, first, std::as_writable_bytes(std::span(values))));
    return values;
  };
  EXPECT_EQ(read(0, 0), (std::vector{0, 2, 4, 6, 8}));
  EXPECT_EQ(buckets.records(1), 0U);
  buckets.Discard(0);
  EXPECT_EQ(read(2, 1), (std::vector{3, 5, 7}));
}

}  // namespace
}  // namespace gorgeous::test
