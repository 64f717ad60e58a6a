#include <fcntl.h>

#include <cmath>
#include <filesystem>
#include <random>

#include "shard/index/segment_data.h"
#include "tests/shard/index/fixture.h"

namespace gorgeous::test {
namespace {

constexpr Space kDamagedSpace{24};

class DamageTest : public testing::Test {
 protected:
  void Flip(std::uint64_t offset_bytes) const {
    std::byte byte{};
    Must(file_.Read(offset_bytes, {&byte, 1}));
    byte ^= std::byte{0x10};
    Must(file_.Write(offset_bytes, {&byte, 1}));
  }

  // Searches with `options`, which tests choose so that the damaged block is read.
  Status SearchEverything(const SearchOptions& options) {
    return engine_.Search(index_.segment(), MakeVectors(kDamagedSpace, 3, 2), options).status();
  }

  TestIndex index_{kDamagedSpace, MakeVectors(kDamagedSpace, 700, 1)};
  const SegmentHeader& header_ = index_.segment()->data().header;
  File file_ = Must(File::Open(index_.path(), O_RDWR));
  SearchEngine engine_{{}};
};

TEST_F(DamageTest, ABadBlockIsNamedAndNeverServed) {
  Flip(3 * kPageBytes + 777);
  for (const SearchOptions& options :
       {SearchOptions{.k = 700, .queue_size = 700}, {.exact = true}}) {
    EXPECT_TRUE(Fails(SearchEverything(options), Code::kCorruption,
                      index_.path() + ": page 3: checksum mismatch"));
  }
  Flip(3 * kPageBytes + 777);
  EXPECT_TRUE(IsOk(SearchEverything({.k = 700, .queue_size = 700})));
}

TEST_F(DamageTest, AnIntactBlockInTheWrongPlaceIsRefused) {
  std::vector<std::byte> block(kPageBytes);
  Must(file_.Read(2 * kPageBytes, block));
  Must(file_.Write(3 * kPageBytes, block));
  EXPECT_TRUE(Fails(SearchEverything({.exact = true}), Code::kCorruption, "page 3"));
}

TEST_F(DamageTest, AFlipInTheHeaderOrTheSectionsFailsTheOpen) {
  std::vector<std::uint64_t> offsets;
  for (std::uint64_t at = 0; at < sizeof(SegmentHeader); ++at) offsets.push_back(at);
  std::mt19937 random(1);
  const std::uint64_t first = header_.resident.offset_bytes;
  for (int i = 0; i < 100; ++i)
    offsets.push_back(first + random() % (header_.calibration.end_bytes() - first));
  for (const std::uint64_t offset : offsets) {
    Flip(offset);
    EXPECT_NE(Segment::Open(index_.path()).status().message().find(index_.path()),
              std::string::npos)
        << offset;
    Flip(offset);
  }
  EXPECT_TRUE(IsOk(Segment::Open(index_.path())));
}

TEST_F(DamageTest, AQuantizerWithAnOutOfRangeCoordinateFailsTheOpen) {
  for (const float invalid : {NAN, HUGE_VALF, -1e20F}) {
    for (const QuantizerKind kind : {QuantizerKind::kProduct, QuantizerKind::kRotated}) {
      SegmentHeader header = header_;
      SectionWriter out(file_, header.calibration.end_bytes());
      out.Put(kind);
      // The fields before the mean.
      for (int i = 0; i < (kind == QuantizerKind::kProduct ? 1 : 9); ++i) out.Put(1U);
      out.PutArray(std::vector<float>(kDamagedSpace.dimension, invalid));
      header.resident = Must(out.Finish());
      Must(WriteHeader(file_, header));
      EXPECT_TRUE(Fails(Segment::Open(index_.path()), Code::kCorruption, "invalid coordinate"));
    }
  }
}

TEST_F(DamageTest, ClustersOutOfRangeAreRefused) {
  constexpr std::uint32_t kRows = 100;
  constexpr std::uint32_t kCodeBytes = 8;
  const auto read = [&](const std::vector<std::uint32_t>& starts, std::size_t means,
                        std::size_t links, std::uint32_t link) {
    SectionWriter out(file_, header_.calibration.end_bytes());
    out.PutArray(starts);
    out.PutArray(std::vector<std::uint8_t>(means * kCodeBytes));
    out.PutArray(std::vector<std::uint32_t>(links * ClusterIndex::kDegree, link));
    out.Put(EstimateError());
    out.Put(0.5F);
    SectionReader in = Must(SectionReader::Open(file_, Must(out.Finish())));
    return ClusterIndex().Read(in, kRows, kCodeBytes);
  };
  EXPECT_TRUE(IsOk(read({0, 99}, 2, 2, 1)));
  for (const Status& status :
       {read({1, 50}, 2, 2, 1), read({0, 0}, 2, 2, 1), read({0, 100}, 2, 2, 1),
        read({0, 50}, 1, 2, 1), read({0, 50}, 2, 1, 1), read({0, 50}, 2, 2, 2)}) {
    EXPECT_TRUE(Fails(status, Code::kCorruption, "clusters"));
  }
}

TEST_F(DamageTest, ALaterVersionAsksForAnUpgrade) {
  Flip(offsetof(SegmentHeader, version));
  EXPECT_TRUE(Fails(Segment::Open(index_.path()), Code::kFailedPrecondition, "version 18"));
}

TEST_F(DamageTest, ATruncatedFileFailsTheOpenAndTheSearch) {
  for (const std::uint64_t size :
       {header_.calibration.end_bytes() - 1, std::uint64_t{9000}, std::uint64_t{0}}) {
    std::filesystem::resize_file(index_.path(), size);
    EXPECT_TRUE(Fails(Segment::Open(index_.path()), Code::kCorruption, index_.path()));
  }
  EXPECT_TRUE(Fails(SearchEverything({}), Code::kCorruption, "cut short"));
}

}  // namespace
}  // namespace gorgeous::test
