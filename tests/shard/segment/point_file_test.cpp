#include <gtest/gtest.h>

#include <filesystem>
#include <random>

#include "common/points/payload.h"
#include "shard/segment/components.h"
#include "shard/segment/point_file_writer.h"
#include "tests/support/process_io.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::test {
namespace {

class PointFileTest : public testing::Test {
 protected:
  static std::string KeyAt(std::uint32_t vertex) {
    return fmt::format("doc-{}", vertex * 7919 % 1'000'003);
  }

  // Text of a few words, which compresses well only with a dictionary or by its own length.
  static std::string PayloadAt(std::uint32_t vertex, std::size_t size_bytes) {
    if (vertex % 50 == 49) return "";
    constexpr std::string_view kWords[] = {"segment ", "replica ", "vector ", "payload ", "graph "};
    std::minstd_rand random(vertex + 1);
    std::string payload = R"({"source":"a dictionary of the language","text":")";
    while (payload.size() + 10 < size_bytes) payload += kWords[random() % std::size(kWords)];
    return payload + R"("})";
  }

  std::unique_ptr<const segment::PointFile> Write(std::uint32_t rows, std::size_t payload_bytes) {
    const std::string path = folder_ / fmt::format("{}-{}", rows, payload_bytes);
    std::vector<std::string> samples;
    for (std::uint32_t i = 0; i < std::min(rows, 200U); ++i)
      samples.push_back(PayloadAt(i, payload_bytes));
    const auto produce = [&](const segment::RowSink& sink) -> Status {
      for (std::uint32_t vertex = 0; vertex < rows; ++vertex)
        RETURN_IF_ERROR(sink(KeyAt(vertex), "vector", PayloadAt(vertex, payload_bytes)));
      return {};
    };
    Must(segment::WritePointFile(path, {9, rows, IdType::kString, true, std::uint64_t{rows} * 16},
                                 samples, produce, [](double) { return Status(); }));
    return Must(segment::PointFile::Open(path));
  }

  TempDir folder_;
};

TEST_F(PointFileTest, ReturnsEveryKeyAndPayloadOfAnySize) {
  for (const auto& [rows, payload_bytes] :
       {std::pair<std::uint32_t, std::size_t>(1, 0), {5000, 150}, {60, kMaxPayloadBytes}}) {
    const auto file = Write(rows, payload_bytes);
    std::vector<segment::RowAddress> addresses;
    for (std::uint32_t vertex = 0; vertex < rows; ++vertex) {
      const std::string key = KeyAt(vertex);
      const segment::KeyEntry entry =
          Must(file->Find(segment::HashedKey(key))).value_or(segment::KeyEntry{rows});
      ASSERT_EQ(entry.vertex, vertex);
      ASSERT_EQ(entry.fingerprint,
                segment::FingerprintOf("vector", PayloadAt(vertex, payload_bytes)));
      if (vertex % 30 < 3 || vertex % 30 == 9) addresses.push_back({.vertex = vertex});
    }
    addresses.push_back({.vertex = 0});
    std::size_t visited = 0;
    Must(file->Read(addresses, true,
                    [&, size = payload_bytes](std::size_t index, auto key, auto payload) {
                      EXPECT_EQ(index, visited++);
                      EXPECT_EQ(key, KeyAt(addresses[index].vertex));
                      EXPECT_TRUE(payload == PayloadAt(addresses[index].vertex, size));
                      return Status();
                    }));
    EXPECT_EQ(visited, addresses.size());
    EXPECT_LE(file->memory_bytes(), file->info().budget_bytes / 2);
    EXPECT_TRUE(IsOk(file->file().Verify(nullptr)));
  }
}

TEST_F(PointFileTest, ShortPayloadsAreCompressedAndAbsentIdsSeldomCostARead) {
  const auto file = Write(20'000, 200);
  EXPECT_LT(file->file().file_bytes(), file->plain_bytes() / 2);
  const std::uint64_t pages = PagesReadBy([&] {
    for (int i = 0; i < 10'000; ++i)
      EXPECT_FALSE(Must(file->Find(segment::HashedKey(fmt::format("doc-{}x", i)))));
  });
  EXPECT_LT(pages, 200);
}

TEST_F(PointFileTest, TenHitsReadTheSameAtAnySize) {
  for (const std::uint32_t rows : {1500, 15'000}) {
    const auto file = Write(rows, 1400);
    std::vector<segment::RowAddress> hits;
    for (std::uint32_t i = 0; i < 10; ++i) hits.push_back({.vertex = i * (rows / 10)});
    const std::uint64_t pages =
        PagesReadBy([&] { Must(file->Read(hits, true, [](auto...) { return Status(); })); });
    EXPECT_GE(pages, 10);
    EXPECT_LE(pages, 13);
  }
}

TEST_F(PointFileTest, AComponentOfALaterReleaseIsRefusedAndARepeatedOrMissingOneIsDamage) {
  const auto file = Write(10, 100);
  const std::string directory = Must(file->file().ReadDirectory());
  int copies = 0;
  const auto open_with = [&](const std::string& other_directory) {
    const std::string path = folder_ / std::to_string(++copies);
    auto out = Must(segment::PagedFileWriter::Create(path, segment::kPointFileMagic));
    out.Append(Must(file->file().Read(0, file->file().stream_bytes() - directory.size())));
    Must(std::move(out).Finish(other_directory));
    return segment::PointFile::Open(path).status();
  };
  const auto with_component = [&](segment::Component kind) {
    std::string longer = directory;
    PutComponent(kind, "more", longer);
    return longer;
  };
  EXPECT_TRUE(IsOk(open_with(directory)));
  EXPECT_TRUE(Fails(open_with(with_component(segment::Component{99})), Code::kFailedPrecondition,
                    "kind 99"));
  EXPECT_TRUE(Fails(open_with(with_component(segment::Component::kIdFilter)), Code::kCorruption,
                    "directory"));
  EXPECT_TRUE(Fails(open_with(""), Code::kCorruption, "directory"));
}

TEST_F(PointFileTest, AFileThatIsCutShortDoesNotOpen) {
  const auto file = Write(1000, 100);
  std::filesystem::resize_file(file->file().path(), file->file().file_bytes() - 1);
  EXPECT_TRUE(Fails(segment::PointFile::Open(file->file().path()), Code::kCorruption, "cut short"));
  EXPECT_TRUE(Fails(file->file().Verify(nullptr), Code::kCorruption, "cut short"));
}

}  // namespace
}  // namespace gorgeous::test
