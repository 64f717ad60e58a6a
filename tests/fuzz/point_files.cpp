// A segment's point file or field file. An input is a byte that chooses which, the size of the
// directory in two bytes, and the file's stream. It gets a header and right checksums.

#include <sys/mman.h>
#include <unistd.h>
#include <xxhash.h>

#include <cstring>

#include "common/points/filter_expression.h"
#include "common/points/payload.h"
#include "shard/segment/field_file_writer.h"
#include "shard/segment/point_file_writer.h"
#include "tests/fuzz/target.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::fuzz {
namespace {

constexpr segment::FieldFileOwner kFieldsOwner{5, 2500};

// As docs/disk-format.md has it, with a salt of 0.
std::string PageOf(std::string_view bytes, std::uint64_t number) {
  std::string body(bytes.substr(0, segment::kPageStreamBytes));
  body.resize(segment::kPageStreamBytes);
  const std::uint64_t checksum = XXH3_64bits(body.data(), body.size()) ^ number;
  return std::string(reinterpret_cast<const char*>(&checksum), sizeof(checksum)) + body;
}

// Returns the file's path.
std::string PutPagedFile(const segment::Magic& magic, std::string_view input) {
  const unsigned high = TakeByte(input);
  const std::size_t directory_bytes = high << 8 | TakeByte(input);
  const segment::PagedFileHeader header{.magic = magic,
                                        .directory_offset = input.size() - directory_bytes,
                                        .stream_bytes = input.size()};
  std::string file = PageOf(std::string_view(reinterpret_cast<const char*>(&header), sizeof(header))
                                .substr(sizeof(header.checksum)),
                            0);
  for (std::size_t page = 0; page * segment::kPageStreamBytes < input.size(); ++page)
    file += PageOf(input.substr(page * segment::kPageStreamBytes), page);
  static const int descriptor = memfd_create("paged", MFD_CLOEXEC);
  Require(ftruncate(descriptor, 0) == 0 &&
              pwrite(descriptor, file.data(), file.size(), 0) == std::ssize(file),
          "the file was written");
  return fmt::format("/proc/self/fd/{}", descriptor);
}

bool RunPointFile(std::string_view input) {
  const auto opened = segment::PointFile::Open(PutPagedFile(segment::kPointFileMagic, input));
  if (!Accepted(opened.status())) return false;
  const segment::PointFile& file = **opened;
  Require(file.memory_bytes() <= file.info().budget_bytes, "a point file keeps to its budget");
  RequireOk(file.file().Verify(nullptr));
  std::vector<segment::RowAddress> rows;
  bool accepted =
      Accepted(file.ScanKeys("", [&](std::string_view key, std::uint32_t vertex) -> Result<bool> {
        Require(vertex < file.info().rows, "a key's vertex is in range");
        if (vertex % 16 != 0) return true;
        rows.push_back({.vertex = vertex});
        RETURN_IF_ERROR(file.Find(segment::HashedKey(key)).status());
        return true;
      }));
  accepted &= Accepted(file.Read(rows, true, [](std::size_t, auto key, auto payload) {
    Require(key.size() <= kMaxIdBytes && payload.size() <= kMaxPayloadBytes,
            "a row keeps to the limits");
    return Status();
  }));
  std::string cursor;
  accepted &= Accepted(file.ScanPayloads(cursor, [&](std::uint32_t vertex, auto) {
    Require(vertex < file.info().rows, "a payload's vertex is in range");
    return true;
  }));
  return accepted;
}

bool RunFieldFile(std::string_view input, std::uint64_t allowed_bytes) {
  const auto opened = segment::FieldFile::Open(PutPagedFile(segment::kFieldFileMagic, input),
                                               kFieldsOwner, allowed_bytes);
  if (!Accepted(opened.status())) return false;
  const segment::FieldFile& file = **opened;
  Require(file.memory_bytes() <= allowed_bytes, "a field file keeps to its allowance");
  static const Filter filter = ValueOf(Filter::Parse("exists n or n > 700 or n in [3, 2400]", ""));
  const Deadline never;
  WorkSlicer slicer(never);
  segment::RowWords words = segment::NoRows(kFieldsOwner.rows);
  bool accepted = true;
  for (std::size_t field = 0; field < std::min<std::size_t>(file.fields().size(), 3); ++field) {
    for (const Filter::Expression::Test& test : filter.expression().tests)
      accepted &= Accepted(file.Select(field, test.bounds, words, slicer));
  }
  return accepted;
}

bool RunPointFiles(std::string_view input) {
  const unsigned choice = TakeByte(input) % 3;
  return choice == 0 ? RunPointFile(input) : RunFieldFile(input, choice == 1 ? 0 : 4096);
}

std::string InputOf(char choice, const std::string& path, const segment::Magic& magic) {
  const auto file = ValueOf(segment::PagedFile::Open(path, magic));
  return choice + segment::BigEndian(ValueOf(file->ReadDirectory()).size(), 2) +
         ValueOf(file->Read(0, file->stream_bytes()));
}

std::string SeedPayload(std::uint64_t row) {
  return fmt::format(R"({{"n":{},"tags":[1,{}],"text":"{:400}"}})", row, row % 3, row);
}

std::string SeedPointFile(const segment::PointFileInfo& info) {
  const test::TempDir folder;
  const auto payload = [&](std::uint64_t row) { return info.has_payloads ? SeedPayload(row) : ""; };
  std::vector<std::string> samples(20);
  for (std::size_t row = 0; row < samples.size(); ++row) samples[row] = payload(row);
  const auto produce = [&](const segment::RowSink& sink) -> Status {
    for (std::int64_t row = 0; row < static_cast<std::int64_t>(info.rows); ++row) {
      RETURN_IF_ERROR(
          sink(info.id_type == IdType::kString ? std::to_string(row) : KeyOfNumber(-row), "",
               payload(row)));
    }
    return {};
  };
  RequireOk(
      WritePointFile(folder / "seed", info, samples, produce, [](double) { return Status(); }));
  return InputOf(0, folder / "seed", segment::kPointFileMagic);
}

std::string SeedFieldFile(char choice) {
  const test::TempDir folder;
  segment::FieldFileWriter writer(folder.path(), kFieldsOwner, {{"n"}, {"tags"}},
                                  [] { return Status(); });
  const Deadline never;
  WorkSlicer slicer(never);
  for (std::uint32_t row = 0; row < kFieldsOwner.rows; ++row)
    RequireOk(writer.Add(row, SeedPayload(row), slicer));
  RequireOk(std::move(writer).Finish(folder / "seed", nullptr, {}));
  return InputOf(choice, folder / "seed", segment::kFieldFileMagic);
}

std::vector<std::string> PointFileSeeds() {
  return {SeedPointFile({1, 3, IdType::kInt64, false, 100}),
          SeedPointFile({1, 500, IdType::kInt64, true, 0}),
          SeedPointFile({1, 500, IdType::kString, true, 8000}), SeedFieldFile(1), SeedFieldFile(2)};
}

}  // namespace

const Target targets::point_files = {RunPointFiles, PointFileSeeds};

}  // namespace gorgeous::fuzz
