#include "shard/store/memtable.h"

#include <algorithm>
#include <random>

#include "common/vector/distance.h"
#include "tests/support/status_matchers.h"
#include "tests/support/vectors.h"

namespace gorgeous::test {
namespace {

using IdsAndDistances = std::vector<std::pair<std::int64_t, float>>;

IdsAndDistances Plain(const Hits& hits) {
  IdsAndDistances plain;
  for (const Hit& hit : hits) plain.emplace_back(hit.id, hit.distance);
  return plain;
}

// Compares the memtable's hits, bit for bit, with those of a search that skips no point.
void ExpectExactHits(const Space& space, const std::vector<float>& rows,
                     std::vector<float> queries) {
  constexpr std::uint32_t kHits = 5;
  const std::size_t dimension = space.dimension;
  const auto count = static_cast<std::int64_t>(rows.size() / dimension);
  store::Memtable::Edits edits;
  for (std::int64_t id = 0; id < count; ++id) {
    const std::string vector(reinterpret_cast<const char*>(&rows[id * dimension]),
                             space.vector_bytes());
    edits[KeyOfNumber(id)] =
        std::make_shared<store::MemtablePoint>(store::Point{KeyOfNumber(id), vector}, space, 1);
  }
  const store::Memtable memtable = store::Memtable().With(edits);
  const std::vector<Hits> found = Must(memtable.Search({space}, queries, kHits, nullptr, {}));
  std::vector<float> bounds(found.size());
  std::ranges::transform(found, bounds.begin(), [](const Hits& hits) { return hits[0].distance; });
  const std::vector<Hits> bounded = Must(memtable.Search({space}, queries, kHits, nullptr, bounds));

  for (std::size_t i = 0; i < found.size(); ++i) {
    const std::span<float> query(&queries[i * dimension], dimension);
    Normalise(space.metric, query);
    Hits exact;
    for (std::int64_t id = 0; id < count; ++id) {
      exact.push_back({id, Distance(space.metric, query, &rows[id * dimension])});
    }
    std::ranges::sort(exact, std::less());
    exact.resize(kHits);
    EXPECT_EQ(Plain(found[i]), Plain(exact));
    EXPECT_EQ(Plain(bounded[i]).at(0), Plain(exact)[0]);
  }
}

TEST(MemtableTest, QuantizationChangesNoHitWhateverTheMetricScaleOrOffset) {
  std::mt19937 random(3);
  for (const Metric metric : {Metric::kL2, Metric::kInnerProduct, Metric::kCosine}) {
    for (const std::uint32_t dimension : {1, 7, 100}) {
      const Space space{dimension, ElementType::kFloat32, metric};
      for (const auto& [scale, offset] : {std::pair(1.F, 0.F), {1e-9F, 0}, {1e9F, 0}, {1, 1e4F}}) {
        SCOPED_TRACE(fmt::format("{} {} {} {}", Name(metric), dimension, scale, offset));
        std::normal_distribution<float> element(offset, scale);
        const auto draw = [&](std::size_t count) {
          std::vector<float> values(count * dimension);
          std::ranges::generate(values, [&] { return element(random); });
          return values;
        };
        ExpectExactHits(space, draw(300), draw(5));
      }
    }
  }
}

}  // namespace
}  // namespace gorgeous::test
