#include <algorithm>
#include <random>
#include <set>

#include "shard/index/builder/block_plan.h"
#include "shard/index/builder/vamana.h"
#include "shard/index/quantize/random_rotation.h"
#include "shard/index/segment_data.h"
#include "tests/shard/index/fixture.h"

namespace gorgeous::test {
namespace {

TEST(ListCodec, ListsSurviveARoundTripWithinTheirBound) {
  std::mt19937 random(1);
  for (const std::uint64_t rows : {std::uint64_t{2}, std::uint64_t{61}, std::uint64_t{4096},
                                   std::uint64_t{300'000}, kMaxSegmentRows}) {
    const ListCodec codec(rows);
    ASSERT_LE(codec.MaxBytes(kMaxDegree), 255U);
    for (int round = 0; round < 200; ++round) {
      std::set<std::uint32_t> distinct;
      for (unsigned i = random() % (kMaxDegree + 1); i > 0; --i)
        distinct.insert(random() % rows >> random() % 2 * 9);
      const std::vector<std::uint32_t> list(distinct.begin(), distinct.end());
      std::vector<std::uint8_t> packed = codec.Encode(list);
      const std::size_t size = packed.size();
      ASSERT_LE(size, codec.MaxBytes(list.size()));
      packed.resize(size + kBitsSpareBytes, 0xFF);
      std::vector<std::uint32_t> decoded(kMaxDegree);
      decoded.resize(codec.Decode(std::span(packed).first(size), decoded.data()));
      ASSERT_EQ(decoded, list);
    }
  }
}

TEST(ListCodec, GarbageNeverNamesAMissingVertex) {
  std::mt19937 random(1);
  const ListCodec codec(1000);
  int refused = 0;
  for (int round = 0; round < 5000; ++round) {
    std::vector<std::uint8_t> bytes(random() % 20 + kBitsSpareBytes);
    for (std::uint8_t& byte : bytes) byte = random();
    bytes[0] %= 70;
    std::vector<std::uint32_t> decoded(kMaxDegree);
    const int count =
        codec.Decode(std::span(bytes).first(bytes.size() - kBitsSpareBytes), decoded.data());
    refused += count < 0 ? 1 : 0;
    for (int i = 0; i < count; ++i) ASSERT_LT(decoded[i], 1000U);
  }
  EXPECT_GT(refused, 4000);
}

TEST(Sizes, SixtyMillionRowsNeedSixtyFourBits) {
  constexpr std::uint64_t kRows = 60'000'000;
  SegmentHeader header{.dimension = 768,
                       .element_type = ElementType::kFloat32,
                       .stored_type = ElementType::kFloat32,
                       .layout = Layout::kReplicated,
                       .degree = kMaxDegree - kSpareLinks,
                       .rows = kRows};
  PlanBlocks({}, false, header);
  EXPECT_EQ(header.resident.offset_bytes, (kRows + 1) * 4096);
  EXPECT_EQ(header.vectors.PageOf(header.vectors.BlockOf(kRows - 1)) * kPageBytes,
            245'760'000'000U);
  EXPECT_GT(VamanaBuilder().BytesPerPoint(64) * kRows, kRows * 64 * 4);
  EXPECT_EQ(GraphCache::DirectoryBytes(kRows), 75'000'000U);
  EXPECT_EQ(IdTable::BytesFor({INT64_MIN, INT64_MAX}, 600'000'000), 4'800'000'000U);
}

TEST(IdTable, HoldsIdsOfAnyRange) {
  const TempDir folder;
  for (const IdRange range :
       {IdRange{5, 5}, {-3, 1000}, {0, (1LL << 56) - 1}, {INT64_MIN, INT64_MAX}}) {
    const File file = Must(File::Scratch(folder.path()));
    const auto id_of = [&](std::uint32_t vertex) {
      return vertex % 3 == 0 ? range.highest : range.lowest;
    };
    SectionWriter out(file, 0);
    Must(IdTable::Write(range, 21, id_of, out));
    SectionReader in = Must(SectionReader::Open(file, Must(out.Finish())));
    IdTable table;
    Must(table.Read(in, 21));
    for (std::uint32_t vertex = 0; vertex < 21; ++vertex) ASSERT_EQ(table[vertex], id_of(vertex));
  }
}

TEST(RandomRotation, KeepsLengthAndSpreadsEnergy) {
  for (const std::size_t dimension : {1, 2, 3, 127, 128, 129, 384}) {
    std::vector<float> vector(dimension);
    vector.front() = 1;
    RandomRotation(dimension).Apply(vector);
    EXPECT_NEAR(PlainDistance(Metric::kInnerProduct, vector, vector), -1, 1e-5);
    if (dimension > 100) {
      EXPECT_LT(std::ranges::max(vector), 0.4) << dimension;
    }
  }
}

TEST(Segment, GivesVectorsBackAsWrittenEvenIfStoredNarrower) {
  const Space space{40, ElementType::kFloat32, Metric::kCosine};
  for (const ElementType values :
       {ElementType::kFloat32, ElementType::kFloat16, ElementType::kUint8, ElementType::kInt8}) {
    const TestIndex index(space, MakeVectors({40, values}, 600, 1));
    EXPECT_EQ(index.segment()->data().header.stored_type, values);
    const auto written = std::as_bytes(std::span(index.rows()));
    std::set<std::int64_t> seen;
    Must(index.segment()->Scan([&](std::uint32_t first, std::span<const std::int64_t> ids,
                                   std::span<const std::byte> vectors) {
      std::vector<std::byte> one(160);
      for (std::size_t i = 0; i < ids.size(); ++i) {
        seen.insert(ids[i]);
        Must(index.segment()->ReadVector(first + i, one));
        EXPECT_TRUE(std::ranges::equal(one, written.subspan(ids[i] * 160, 160)));
        EXPECT_TRUE(std::ranges::equal(one, vectors.subspan(i * 160, 160)));
      }
      return Status();
    }));
    EXPECT_EQ(seen.size(), 600U);
  }
}

// data/README.md says how these files were made. Row r is (r * 37 + c * c * (r % 11)) % 256.
TEST(Segment, FilesOfVersionOneStillOpen) {
  SearchEngine engine({});
  for (const std::string name : {"v1-pq.segment", "v1-rotated.segment"}) {
    const auto segment = Must(Segment::Open(GORGEOUS_INDEX_DATA "/" + name));
    ASSERT_EQ(segment->info().rows, 600U);
    std::vector<float> queries;
    queries.reserve(600 * 16);
    for (int i = 0; i < 600 * 16; ++i)
      queries.push_back((i / 16 * 37 + i % 16 * (i % 16) * (i / 16 % 11)) % 256);
    const auto results = Must(engine.Search(segment, queries, {.k = 1, .queue_size = 32}));
    std::int64_t row = 0;
    int found = 0;
    for (const QueryResult& result : results) found += result.hits == Hits{{row++, 0}} ? 1 : 0;
    EXPECT_GE(found, 594) << name;
  }
}

}  // namespace
}  // namespace gorgeous::test
