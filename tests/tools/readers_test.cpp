#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <fstream>
#include <random>

#include "common/vector/half.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"
#include "tests/tools/reading.h"

namespace gorgeous::readers {
namespace {

using namespace std::string_literals;
using test::Fails;
using test::Gzip;
using test::Must;
using Floats = std::vector<float>;

// Three rows of two.
const Floats kValues = {1, 2, 3, 4, 100, 127};

template <typename T>
std::string Pack(const Floats& values, bool big_endian = false) {
  std::string bytes;
  for (const float value : values) {
    const auto typed = static_cast<T>(value);
    bytes.append(reinterpret_cast<const char*>(&typed), sizeof(T));
    if (big_endian) std::reverse(bytes.end() - sizeof(T), bytes.end());
  }
  return bytes;
}

std::string Ints(const Floats& values) { return Pack<std::int32_t>(values); }

template <typename T>
std::string Bin() {
  return Ints({3, 2}) + Pack<T>(kValues);
}

template <typename T>
std::string Vecs() {
  std::string bytes;
  for (std::size_t i = 0; i < kValues.size(); i += 2) {
    bytes += Ints({2}) + Pack<T>({kValues[i], kValues[i + 1]});
  }
  return bytes;
}

std::string Npy(std::string_view type, const std::string& data, std::string_view shape = "(3, 2)",
                std::string_view fortran_order = "False") {
  const std::string header = fmt::format(
      "{{'descr': '{}', 'fortran_order': {}, 'shape': {}, }}   \n", type, fortran_order, shape);
  return "\x93NUMPY\x01\0"s + Pack<std::uint16_t>({1.0F * header.size()}) + header + data;
}

struct Sample {
  std::string name;
  std::string bytes;
  ElementType type = ElementType::kFloat32;
};

// Each holds kValues.
std::vector<Sample> Samples() {
  Floats halves = kValues;
  for (float& value : halves) value = FloatToHalf(value);
  const std::string header = R"({"shape": (3L, 2L), "fortran_order": False, "descr": "<f4"})";
  return {
      {"a.fbin", Bin<float>()},
      {"A.FBIN", Bin<float>()},
      {"a.fbin.crop_nb_3", Bin<float>()},
      {"a.u8bin", Bin<std::uint8_t>(), ElementType::kUint8},
      {"a.i8bin", Bin<std::int8_t>(), ElementType::kInt8},
      {"a.ibin", Bin<std::int32_t>()},
      {"a.ivecs", Vecs<std::int32_t>()},
      {"a.fvecs", Vecs<float>()},
      {"a.bvecs", Vecs<std::uint8_t>(), ElementType::kUint8},
      {"f4.npy", Npy("<f4", Pack<float>(kValues))},
      {"f2.npy", Npy("<f2", Pack<std::uint16_t>(halves)), ElementType::kFloat16},
      {"f8-big-endian.npy", Npy(">f8", Pack<double>(kValues, true))},
      {"i8.npy", Npy("<i8", Pack<std::int64_t>(kValues))},
      {"u1.npy", Npy("|u1", Pack<std::uint8_t>(kValues)), ElementType::kUint8},
      {"version-2.npy",
       "\x93NUMPY\x02\0"s + Ints({1.0F * header.size()}) + header + Pack<float>(kValues)},
      {"images-idx3-ubyte",
       "\0\0\x08\x03"s + Pack<std::int32_t>({3, 1, 2}, true) + Pack<std::uint8_t>(kValues),
       ElementType::kUint8},
      {"floats.idx",
       "\0\0\x0d\x02"s + Pack<std::int32_t>({3, 2}, true) + Pack<float>(kValues, true)},
  };
}

Result<std::vector<Neighbours>> ReadTruth(const std::string& path, std::size_t queries,
                                          std::size_t k) {
  ASSIGN_OR_RETURN(Input input, Input::Open(path, Content::kNeighbours));
  return std::move(input).Truth(queries, k);
}

class Readers : public testing::Test {
 protected:
  std::string Write(const std::string& name, const std::string& bytes) {
    std::string path = folder_ / name;
    std::remove(path.c_str());  // Overwriting would make the file system sync.
    std::ofstream(path, std::ios::binary) << bytes;
    return path;
  }

  Result<Floats> ReadAll(const std::string& name, const std::string& bytes,
                         std::size_t batch_rows = 2) {
    ASSIGN_OR_RETURN(const auto reader, OpenVectors(Write(name, bytes)));
    Floats values;
    while (true) {
      ASSIGN_OR_RETURN(const VectorBatch batch, reader->Read(batch_rows));
      info_ = reader->info();
      if (batch.rows == 0) return values;
      const std::size_t start = values.size();
      EXPECT_EQ(batch.first_row * info_.dimension, start);
      EXPECT_EQ(batch.data.size(), batch.rows * info_.row_bytes());
      values.resize(start + batch.rows * info_.dimension);
      ToFloats(info_.type, reinterpret_cast<const std::byte*>(batch.data.data()),
               std::span(values).subspan(start));
    }
  }

  test::TempDir folder_;
  VectorFileInfo info_;
};

TEST_F(Readers, ReadEveryFormatPlainAndGzipped) {
  for (const Sample& sample : Samples()) {
    SCOPED_TRACE(sample.name);
    EXPECT_EQ(Must(ReadAll(sample.name, sample.bytes)), kValues);
    EXPECT_EQ(info_.dimension, 2);
    EXPECT_EQ(info_.type, sample.type);
    EXPECT_EQ(info_.rows, 3);
    EXPECT_EQ(Must(ReadAll(sample.name + ".gz", Gzip(sample.bytes))), kValues);
  }
}

TEST_F(Readers, TellGzipByItsContents) {
  const std::string plain = Bin<float>();
  EXPECT_EQ(Must(ReadAll("a.fbin", Gzip(plain))), kValues);
  EXPECT_EQ(Must(ReadAll("a.fbin.gz", plain)), kValues);
  EXPECT_EQ(Must(ReadAll("a.fbin.gz", Gzip(plain.substr(0, 13)) + Gzip(plain.substr(13)))),
            kValues);

  constexpr int kRowsThatLookLikeGzip = 0x088B1F;
  const std::string column =
      Ints({kRowsThatLookLikeGzip, 1}) + std::string(kRowsThatLookLikeGzip, 7);
  EXPECT_EQ(Must(ReadAll("a.u8bin", column, 100000)), Floats(kRowsThatLookLikeGzip, 7));
}

TEST_F(Readers, ReadGzipLargerThanTheirBuffers) {
  std::mt19937 random(1);
  Floats values(400'000);
  for (float& value : values) value = random() % 256;
  const std::string file = Gzip(Ints({4000, 100}) + Pack<std::uint8_t>(values));
  EXPECT_EQ(Must(ReadAll("a.u8bin.gz", file, 777)), values);
}

TEST_F(Readers, KeepSignsAndTransposeColumnMajorArrays) {
  const Floats negative = {-1, -128, 3, -4, 5, -6};
  EXPECT_EQ(Must(ReadAll("a.npy", Npy(">i2", Pack<std::int16_t>(negative, true)))), negative);
  const std::string columns = Npy("<f8", Pack<double>({1, 3, 100, 2, 4, 127}), "(3, 2)", "True");
  EXPECT_EQ(Must(ReadAll("a.npy", columns)), kValues);
  EXPECT_EQ(Must(ReadAll("a.npy.gz", Gzip(columns))), kValues);
  EXPECT_TRUE(Fails(ReadAll("a.npy.gz", Gzip(columns + "more")), Code::kCorruption, "longer than"));
  const std::string endless = Npy("<f8", "", "(1099511627776, 16384)", "True");
  EXPECT_TRUE(Fails(ReadAll("a.npy.gz", Gzip(endless)), Code::kDiskFull, "set TMPDIR"));
  EXPECT_EQ(Must(ReadAll("a.npy", Npy("<f16", Pack<long double>(kValues)))), kValues);
  EXPECT_EQ(Must(ReadAll("one.npy", Npy("<f4", Pack<float>(kValues), "(6,)"))), kValues);
  EXPECT_EQ(info_.dimension, 6);
}

TEST_F(Readers, RefuseAFileCutAtAnyLength) {
  for (const Sample& sample : Samples()) {
    const std::string packed = Gzip(sample.bytes);
    for (std::size_t length = 3; length < packed.size(); ++length) {
      EXPECT_TRUE(Fails(ReadAll(sample.name + ".gz", packed.substr(0, length)), Code::kCorruption,
                        sample.name + ".gz: the file is truncated"))
          << length;
    }
    EXPECT_TRUE(Fails(ReadAll(sample.name, ""), Code::kCorruption, "the file is empty"));
    // Start at 3 bytes, since a shorter IDX or gzipped file has lost its magic number.
    for (std::size_t length = 3; length < sample.bytes.size(); ++length) {
      // With no count in the format, whole rows are a whole file.
      if (sample.name.ends_with("vecs") && length % (sample.bytes.size() / 3) == 0) continue;
      // The next test covers cropped .fbin files.
      const bool is_bin = sample.bytes.starts_with(Ints({3, 2}));
      if (is_bin && length > 8 && (length - 8) % ((sample.bytes.size() - 8) / 3) == 0) continue;
      const std::string cut = sample.bytes.substr(0, length);
      for (const std::string& bytes : {cut, Gzip(cut)}) {
        EXPECT_TRUE(Fails(ReadAll(sample.name, bytes), Code::kCorruption,
                          sample.name + ": the file is truncated"))
            << length;
      }
    }
    for (const std::size_t length : {1, 2}) {
      EXPECT_FALSE(ReadAll(sample.name, sample.bytes.substr(0, length)).ok());
      EXPECT_FALSE(ReadAll(sample.name + ".gz", packed.substr(0, length)).ok());
    }
  }
}

TEST_F(Readers, ReadAFileThatWasCroppedByHandAndWarn) {
  const std::string cropped = Ints({1e9, 2}) + Pack<float>(kValues);
  for (const std::string& bytes : {cropped, Gzip(cropped)}) {
    EXPECT_EQ(Must(ReadAll("a.fbin", bytes)), kValues);
    ASSERT_EQ(info_.warnings.size(), 1);
    EXPECT_TRUE(
        info_.warnings[0].starts_with("its header gives 1000000000 rows, but it holds only 3"));
    EXPECT_TRUE(Fails(ReadTruth(Write("a.ibin", bytes), 1, 1), Code::kCorruption, "truncated"));
  }
  const std::string bytes = Ints({4, 2}) + std::string(8, 1);
  EXPECT_TRUE(Fails(ReadAll("a.fbin", bytes), Code::kCorruption, "--format u8bin"));
  EXPECT_EQ(test::ReadPoints({"a.fbin", bytes, {.format = "u8bin"}, true}).points,
            test::Repeat("[1 1]\n", 4));
}

TEST_F(Readers, SurviveFlippedBitsAndNeverMisreadGzip) {
  std::mt19937 random(testing::UnitTest::GetInstance()->random_seed());
  SCOPED_TRACE(
      fmt::format("--gtest_random_seed={}", testing::UnitTest::GetInstance()->random_seed()));
  const auto flip = [&](std::string bytes) {
    char& byte = bytes[random() % bytes.size()];
    byte = static_cast<char>(byte ^ (1 << random() % 8));
    return bytes;
  };
  for (const Sample& sample : Samples()) {
    for (int round = 0; round < 100; ++round) {
      const auto plain = ReadAll(sample.name, flip(sample.bytes));
      EXPECT_TRUE(plain.ok() ? plain->size() <= sample.bytes.size()
                             : plain.status().message().starts_with(folder_ / sample.name));
      const auto packed = ReadAll(sample.name + ".gz", flip(Gzip(sample.bytes)));
      EXPECT_TRUE(!packed.ok() || *packed == kValues) << sample.name;
    }
  }
}

TEST_F(Readers, NameWhatIsWrong) {
  const std::string floats = Pack<float>(kValues);
  const double huge = 1e300;
  const std::vector<std::array<std::string, 3>> cases = {{
      {"a.bin", Bin<float>(), "unknown format"},
      {"a.PARQUET", "", "the Python client reads"},
      {"a", "PAR1\x15\x04", "the Python client reads"},
      {"a.csv", "PK\x03\x04\x14", "zip archive"},
      {"a.xlsx", "PK\x03\x04\x14", "save its sheet as CSV"},
      {"a.u8bin", Bin<float>(), "longer than the 3 rows"},
      {"a.u8bin.gz", Gzip(Bin<float>()), "longer than the 3 rows"},
      {"a.fbin.gz", Gzip(Bin<float>()) + "more", "gzip data is damaged"},
      {"a.fbin", Ints({3, 0}), "dimension 0"},
      {"a.fbin", Ints({3, 16385}), "from 1 to 16384"},
      {"a.fbin.gz", Gzip(Ints({-1, 16384})), "4294967295 rows of dimension 16384, but it holds 0"},
      {"a.fvecs", Vecs<float>() + Ints({1, 0, 0}), "row 3 has the dimension 1"},
      {"labels", "\0\0\x08\x01\0\0\0\x01\x07"s, "holds labels"},
      {"a.idx", "\0\0\x08\x04"s + std::string(16, '\xff'), "from 1 to 16384"},
      {"a.npy", Npy("|O", floats), "type is '|O'"},
      {"a.npy", Npy("<f4", floats, "(1, 3, 2)"), "3 axes"},
      {"a.npy", Npy("<f4", floats, "(4611686018427387907, 2)"), "the limit is"},
      {"a.npy", "\x93NUMPY\x02\0\xff\xff\xff\xff"s, "the limit is 65535"},
      {"a.npy",
       Npy("<f8",
           Pack<double>({1, 2, 3, 4, 5}) + std::string(reinterpret_cast<const char*>(&huge), 8)),
       "row 2, column 1: 1e+300"},
  }};
  for (const auto& [name, bytes, cause] : cases) {
    const Status status = ReadAll(name, bytes, 1 << 30).status();
    EXPECT_TRUE(Fails(status, status.code(), cause));
    EXPECT_TRUE(status.message().starts_with(folder_ / name)) << cause;
  }
  EXPECT_TRUE(Fails(OpenVectors(folder_ / "absent.npy"), Code::kNotFound, "absent.npy"));
  EXPECT_TRUE(Fails(OpenVectors(folder_.path()), Code::kInvalidArgument, "is a folder"));
}

TEST_F(Readers, ReadGroundTruthInEveryFormat) {
  const std::string with_distances = Bin<std::int32_t>() + Pack<float>({0.5, 1, 2, 3, 4, 5});
  const std::vector<Sample> samples = {{"a.ibin", Bin<std::int32_t>()},
                                       {"a.ivecs", Vecs<std::int32_t>()},
                                       {"a.npy", Npy("<i8", Pack<std::int64_t>(kValues))},
                                       {"a.csv", "1,2\n3,4\n100,127\n"},
                                       {"a.txt", "1.0e+00 2.0e+00\n3.0e+00 4.0e+00\n"},
                                       {"a.json", "[[1, 2], [3, 4]]"},
                                       {"truth-10M", with_distances},
                                       {"truth.bin.gz", Gzip(with_distances)}};
  for (const Sample& sample : samples) {
    const auto truth = Must(ReadTruth(Write(sample.name, sample.bytes), 2, 2));
    ASSERT_EQ(truth.size(), 2) << sample.name;
    EXPECT_EQ(truth[1].ids, (std::vector<std::int64_t>{3, 4}));
    EXPECT_EQ(truth[1].distances, (sample.name.starts_with("truth") ? Floats{2, 3} : Floats{}));
  }
  EXPECT_EQ(Must(ReadTruth(Write("a.jsonl", "[9007199254740993, -1]"), 1, 2))[0].ids,
            std::vector<std::int64_t>{9007199254740993});
  const auto padded = Must(ReadTruth(Write("a.ibin", Ints({1, 3, 9, -1, -1})), 1, 3));
  EXPECT_EQ(padded[0].ids, std::vector<std::int64_t>{9});
}

TEST_F(Readers, RefuseGroundTruthThatDoesNotFit) {
  const std::string path = Write("a.ibin", Bin<std::int32_t>());
  EXPECT_TRUE(Fails(ReadTruth(path, 4, 2), Code::kInvalidArgument, "covers 3 queries"));
  EXPECT_TRUE(Fails(ReadTruth(path, 3, 3), Code::kInvalidArgument, "fewer than k = 3"));
  EXPECT_TRUE(
      Fails(ReadTruth(Write("a.fbin", Bin<float>()), 3, 2), Code::kInvalidArgument, "floats"));
  EXPECT_TRUE(Fails(ReadTruth(Write("a.bin", Bin<std::int32_t>() + Ints({1})), 3, 2),
                    Code::kCorruption, "truncated"));
}

}  // namespace
}  // namespace gorgeous::readers
