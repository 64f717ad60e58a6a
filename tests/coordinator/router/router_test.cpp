#include <xxhash.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <random>

#include "common/vector/distance.h"
#include "coordinator/placement/router/router_builder.h"
#include "tests/support/status_matchers.h"
#include "tests/support/vectors.h"

namespace gorgeous::coordinator {
namespace {

using test::Fails;
using test::MakeVectors;
using test::Must;
using Floats = std::vector<float>;
using Shards = std::vector<std::uint32_t>;

constexpr std::size_t kQueries = 400;

// A collection that has been through a RouterBuilder. `router` is null if that declined.
struct Routed {
  Routed(const Space& of, Floats values, std::uint32_t shards, unsigned threads = 1)
      : space(of), rows(std::move(values)), placed(rows.size() / space.dimension) {
    const RouterBuilder::Options options{space, shards, placed.size(), threads};
    const std::size_t count = RouterBuilder::SampleRows(options);
    std::vector<std::byte> sample(count * space.vector_bytes());
    for (std::size_t i = 0; i < count; ++i) {
      Must(FromFloats(space, Row(rows, i * placed.size() / count), 0,
                      &sample[i * space.vector_bytes()]));
    }
    const auto builder = Must(RouterBuilder::Learn(options, sample));
    if (!builder) return;
    const std::size_t cut = 101 * threads;
    Must(
        builder->Place(std::span(rows).first(cut * space.dimension), std::span(placed).first(cut)));
    Must(builder->Place(std::span(rows).subspan(cut * space.dimension),
                        std::span(placed).subspan(cut)));
    router = builder->Finish();
  }

  std::span<const float> Row(const Floats& matrix, std::size_t row) const {
    return {&matrix[row * space.dimension], space.dimension};
  }

  double Imbalance() const {
    std::vector<double> sizes(router->shards());
    for (const std::uint32_t shard : placed) ++sizes.at(shard);
    return *std::ranges::max_element(sizes) * sizes.size() / placed.size();
  }

  // The shards of each query's 100 nearest rows, nearest first.
  std::vector<Shards> NeighbourShards(const Floats& queries) const {
    std::vector<Shards> result;
    std::vector<float> distances(placed.size());
    Shards order(placed.size());
    for (std::size_t q = 0; q * space.dimension < queries.size(); ++q) {
      Floats query(Row(queries, q).begin(), Row(queries, q).end());
      Normalise(space.metric, query);
      const std::span<const float> unit = query;
      for (std::uint32_t row = 0; row < order.size(); ++row) {
        distances[row] = Distance(space.metric, unit, &rows[row * unit.size()]);
        order[row] = row;
      }
      std::partial_sort(
          order.data(), &order[100], order.data() + order.size(),
          [d = distances.data()](std::uint32_t a, std::uint32_t b) { return d[a] < d[b]; });
      result.emplace_back();
      for (std::size_t i = 0; i < 100; ++i) result.back().push_back(placed[order[i]]);
    }
    return result;
  }

  Space space;
  Floats rows;
  Shards placed;
  std::shared_ptr<const Router> router;
};

// Checks the balance, the encoding, and that the queries miss no more neighbours than they allow.
// Returns the mean number of shards that a query asks to find 97% of its ten nearest rows.
double CheckRouting(const Routed& routed, const Floats& queries, double imbalance = 1.2) {
  if (!routed.router) throw std::runtime_error("no router was learned");
  EXPECT_LE(routed.Imbalance(), imbalance);
  const auto router = Must(CentroidRouter::Decode(routed.router->Encode()));
  Shards again(routed.placed.size());
  router->Place(routed.rows, again);
  EXPECT_TRUE(again == routed.placed);

  const std::vector<Shards> truth = routed.NeighbourShards(queries);
  const auto count = static_cast<double>(truth.size());
  double asked = 0;
  Shards chosen;
  for (const auto& [k, missed] : {std::pair{1U, 0.05}, {6U, 0.2}, {100U, 0.01}, {10U, 0.03}}) {
    double sum = 0;
    double squares = 0;
    asked = 0;
    for (std::size_t q = 0; q < truth.size(); ++q) {
      chosen = router->Choose(routed.Row(queries, q), {k, missed}).shards;
      asked += chosen.size() / count;
      double lost = 0;
      for (std::size_t i = 0; i < k; ++i)
        lost += std::ranges::count(chosen, truth[q][i]) == 0 ? 1.0 / k : 0;
      sum += lost / count;
      squares += lost * lost / count;
    }
    // These queries are a sample too: allow two standard errors.
    EXPECT_LE(sum, missed + 2 * std::sqrt((squares - sum * sum) / count)) << "k = " << k;
  }
  return asked;
}

Floats Uniform(std::size_t values, std::uint32_t seed) {
  std::mt19937 random(seed);
  Floats result(values);
  for (float& value : result) value = std::uniform_real_distribution<float>(-1, 1)(random);
  return result;
}

Floats Mapped(Floats values, float scale, float offset) {
  for (float& value : values) value = value * scale + offset;
  return values;
}

TEST(RouterTest, AFewShardsHoldTheNeighboursUnderEachMetricAndType) {
  for (const Space space : {Space{48, ElementType::kFloat32, Metric::kL2},
                            Space{33, ElementType::kFloat16, Metric::kCosine},
                            Space{40, ElementType::kInt8, Metric::kInnerProduct},
                            Space{24, ElementType::kUint8, Metric::kL2}}) {
    SCOPED_TRACE(Name(space.type));
    const Routed routed(space, MakeVectors(space, 6000, 1), 8);
    EXPECT_LE(CheckRouting(routed, MakeVectors(space, kQueries, 2)), 4);
  }
}

TEST(RouterTest, InnerProductFindsTheLongVectors) {
  const Space space{.dimension = 32, .metric = Metric::kInnerProduct};
  Floats rows = MakeVectors(space, 6000, 1);
  const Floats lengths = Uniform(6000, 3);
  for (std::size_t i = 0; i < rows.size(); ++i) rows[i] *= std::exp(2 * lengths[i / 32]);
  // Short queries: their nearest rows by distance are the worst by product.
  EXPECT_LE(CheckRouting(Routed(space, rows, 8), Mapped(MakeVectors(space, kQueries, 2), 0.01F, 0)),
            4);
}

TEST(RouterTest, KnowsWhereALargerMissShareSavesShards) {
  const auto marginal = [](std::uint32_t dimension) {
    const Routed routed({dimension}, Uniform(6000 * dimension, 1), 32);
    return Must(CentroidRouter::Decode(routed.router->Encode()))->marginal_shards();
  };
  EXPECT_LT(marginal(2), 0.45);
  EXPECT_GT(marginal(16), 0.85);
}

TEST(RouterTest, DataWithoutClustersCostsShardsAndNotNeighbours) {
  const auto asked = [](std::uint32_t dimension) {
    return CheckRouting(Routed({dimension}, Uniform(4000 * dimension, 1), 8),
                        Uniform(kQueries * dimension, 2));
  };
  EXPECT_LE(asked(1), 1.5);
  EXPECT_LE(asked(3), 2.5);
  EXPECT_GE(asked(128), 6);
}

// In many dimensions a row pulls its centroid close, which says little about its neighbours.
TEST(RouterTest, TheMissShareHoldsForSearchesWithStoredVectors) {
  const Floats rows = Uniform(3000 * 128, 1);
  CheckRouting(Routed({128}, rows, 8), Floats(rows.begin(), rows.begin() + kQueries * 128));
}

TEST(RouterTest, ScaleOffsetAndOutliersChangeLittle) {
  const Space space{.dimension = 20};
  const Floats rows = MakeVectors(space, 3000, 1);
  const Floats queries = MakeVectors(space, 200, 2);
  const float top = std::max(LargestMagnitude(rows), LargestMagnitude(queries));
  const double plain = CheckRouting(Routed(space, rows, 8), queries);
  for (const auto& [scale, offset] :
       {std::pair{0.99e15F / top, 0.0F}, {1e-12F, 0.0F}, {1 / top, 1e4F}}) {
    SCOPED_TRACE(scale);
    EXPECT_LE(
        CheckRouting(Routed(space, Mapped(rows, scale, offset), 8), Mapped(queries, scale, offset)),
        1.3 * plain);
  }
  Floats with_outliers = rows;
  for (std::size_t i = 0; i < 5; ++i) with_outliers[i * 1001] = kMaxMagnitude;
  EXPECT_LE(CheckRouting(Routed(space, with_outliers, 8), queries), 1.3 * plain);
}

TEST(RouterTest, DuplicatesAreRoutedUnlessTheyOutweighAShard) {
  const Space space{.dimension = 16};
  const Floats distinct = MakeVectors(space, 300, 1);
  Floats rows;
  for (int copy = 0; copy < 10; ++copy) rows.insert(rows.end(), distinct.begin(), distinct.end());
  EXPECT_LE(CheckRouting(Routed(space, rows, 4), distinct), 2);

  std::fill(rows.begin(), rows.begin() + rows.size() / 2, 7.0F);
  EXPECT_EQ(Routed(space, rows, 4).router, nullptr);
  EXPECT_EQ(Routed(space, Floats(rows.size()), 2).router, nullptr);
}

TEST(RouterTest, TheSmallestCollectionsAreBalancedAndFillK) {
  for (const auto& [dimension, shards] : {std::pair{8U, 2U}, {300U, 8U}, {16U, 64U}}) {
    SCOPED_TRACE(shards);
    const Space space{dimension};
    const Routed routed(space, MakeVectors(space, std::max(256U, 32 * shards), 1), shards);
    CheckRouting(routed, MakeVectors(space, 200, 2), 1.5);
    Shards chosen;
    chosen = routed.router->Choose(routed.Row(routed.rows, 0), {100, 0.9}).shards;
    std::ptrdiff_t points = 0;
    for (const std::uint32_t shard : chosen) points += std::ranges::count(routed.placed, shard);
    EXPECT_GE(points, 100);
  }
}

TEST(RouterTest, StricterRequestsAddShardsInTheSameOrder) {
  const Space space{.dimension = 24};
  const Routed routed(space, MakeVectors(space, 3000, 1), 6);
  const Floats queries = MakeVectors(space, 50, 2);
  for (std::size_t q = 0; q < 50; ++q) {
    Shards all;
    Shards chosen;
    all = routed.router->Choose(routed.Row(queries, q), {101, 0.5}).shards;
    EXPECT_TRUE(std::ranges::is_permutation(all, Shards{0, 1, 2, 3, 4, 5}));
    std::size_t before = 1;
    for (const double missed : {1.0, 0.3, 0.03, 0.004, 0.0009, 0.0}) {
      chosen = routed.router->Choose(routed.Row(queries, q), {10, missed}).shards;
      EXPECT_TRUE(std::equal(chosen.begin(), chosen.end(), all.begin()));
      EXPECT_GE(chosen.size(), missed < 0.001 ? 6 : before);
      before = chosen.size();
    }
  }
}

TEST(RouterBuilderTest, TheSampleIsBoundedOrNotWanted) {
  const auto wanted = [](std::uint32_t dimension, std::uint32_t shards, std::uint64_t rows) {
    return RouterBuilder::SampleRows({{dimension}, shards, rows});
  };
  EXPECT_EQ(wanted(8, 1, 100000), 0);
  EXPECT_EQ(wanted(8, 2, 255), 0);
  EXPECT_EQ(wanted(8, 2, 256), 256);
  EXPECT_EQ(wanted(8, 100, 3199), 0);
  EXPECT_EQ(wanted(8, 100, 3200), 3200);
  EXPECT_EQ(wanted(1, 1024, 1ULL << 40), 1 << 20);
  EXPECT_EQ(wanted(kMaxDimension, 128, 1ULL << 40) * kMaxDimension * sizeof(float), 256 << 20);
  EXPECT_EQ(wanted(kMaxDimension, 129, 1ULL << 40), 0);
}

TEST(RouterBuilderTest, ThreadsAndBatchesDoNotChangeTheRouter) {
  const Space space{.dimension = 16, .metric = Metric::kInnerProduct};
  const Floats rows = MakeVectors(space, 2000, 1);
  EXPECT_TRUE(Routed(space, rows, 4, 1).router->Encode() ==
              Routed(space, rows, 4, 3).router->Encode());
}

TEST(RouterBuilderTest, ReportsProgressStopsWhenToldAndRefusesBadSamples) {
  const Space space{.dimension = 16};
  Floats rows = MakeVectors(space, 1000, 1);
  const auto sample = std::as_bytes(std::span(rows));
  std::vector<double> shares;
  RouterBuilder::Options options{space, 4, 1000, 2, [&](double share) {
                                   shares.push_back(share);
                                   return Status();
                                 }};
  const auto builder = Must(RouterBuilder::Learn(options, sample));
  EXPECT_TRUE(std::ranges::is_sorted(shares));
  EXPECT_EQ(shares.back(), 1);
  // It has seen no neighbours, so it can promise nothing.
  Shards chosen;
  chosen = builder->Finish()->Choose(std::span(rows).first(16), {1, 0.5}).shards;
  EXPECT_EQ(chosen.size(), 4);

  options.progress = [](double share) {
    return share < 0.5 ? Status() : Status(Code::kCancelled, "stop");
  };
  EXPECT_TRUE(Fails(RouterBuilder::Learn(options, sample), Code::kCancelled, "stop"));
  EXPECT_TRUE(Fails(RouterBuilder::Learn(options, sample.first(999)), Code::kInvalidArgument,
                    "whole rows"));
  EXPECT_EQ(Must(RouterBuilder::Learn(options, sample.first(640))), nullptr);
  rows[35] = NAN;
  EXPECT_TRUE(
      Fails(RouterBuilder::Learn(options, sample), Code::kInvalidArgument, "row 2, column 3"));
}

std::string Resealed(std::string bytes) {
  const std::uint64_t checksum = XXH3_64bits(bytes.data(), bytes.size() - 8);
  std::memcpy(&bytes[bytes.size() - 8], &checksum, 8);
  return bytes;
}

TEST(RouterFormatTest, DamageIsRefused) {
  const Space space{.dimension = 5};
  const Routed routed(space, MakeVectors(space, 256, 1), 2);
  const std::string bytes = routed.router->Encode();
  EXPECT_TRUE(Must(CentroidRouter::Decode(bytes))->Encode() == bytes);
  for (std::size_t at = 0; at < bytes.size(); ++at) {
    EXPECT_TRUE(Fails(CentroidRouter::Decode(bytes.substr(0, at)), Code::kCorruption, "damaged"));
    std::string flipped = bytes;
    flipped[at] = static_cast<char>(~flipped[at]);
    EXPECT_TRUE(Fails(CentroidRouter::Decode(flipped), Code::kCorruption, "damaged"));

    // With a checksum to match, it is refused or safe to use.
    const auto forged = CentroidRouter::Decode(Resealed(flipped));
    if (!forged.ok()) continue;
    Shards shards(1);
    (*forged)->Place(routed.Row(routed.rows, 0), shards);
    EXPECT_LT(shards[0], 2);
    shards = (*forged)->Choose(routed.Row(routed.rows, 0), {10, 0.1}).shards;
    EXPECT_FALSE(shards.empty());
  }
  const auto with = [&](std::size_t at, char value) {
    std::string changed = bytes;
    changed[at] = value;
    return CentroidRouter::Decode(Resealed(changed));
  };
  EXPECT_TRUE(Fails(with(4, 3), Code::kFailedPrecondition, "version 3"));
  EXPECT_TRUE(Fails(with(14, 99), Code::kCorruption, "length"));
  const std::size_t last_shard = bytes.size() - 8 - 88 - 2;  // Before the trailer and checksum.
  EXPECT_TRUE(Fails(with(last_shard, 2), Code::kCorruption, "a centroid's shard is 2"));
  EXPECT_TRUE(Fails(with(last_shard + 3, 0), Code::kCorruption, "the length of a scan is 0"));
}

// Laid out as docs/partitioning.md says: centroids at 9, 12 and 13, in shards 1, 0 and 0.
TEST(RouterFormatTest, Version1StillLoads) {
  std::string bytes = "GRTR\1\1";
  const auto put = [&](auto... values) {
    (bytes.append(reinterpret_cast<const char*>(&values), sizeof(values)), ...);
  };
  using U16 = std::uint16_t;
  put(U16{2}, 1U, U16{1}, U16{3}, std::uint64_t{1000}, 0.5F, 0.0F);
  for (int i = 0; i < 5 * 19; ++i) put(0.25F);
  put(10.0F, 3U, 1.0F, 0.5F, 3.0F, 1.0F, 1.0F, 1.0F, 0.0F, 0.0F, 0.0F);
  for (const char code : {'\x3f', '\x44', '\x41'}) bytes.append(1, code).append(31, '\0');
  put(U16{1}, U16{0}, U16{0}, std::uint64_t{0});
  const auto router = Must(CentroidRouter::Decode(Resealed(bytes)));
  Shards shards(2);
  router->Place(Floats{10.4F, 10.6F}, shards);
  EXPECT_EQ(shards, (Shards{1, 0}));
  shards = router->Choose(Floats{12}, {10, 0.03}).shards;
  EXPECT_EQ(shards, Shards{0});
}

}  // namespace
}  // namespace gorgeous::coordinator
