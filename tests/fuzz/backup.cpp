// A backup's folder, read as `restore` reads it. An input is a list of blocks, each after a byte
// that chooses its file and a byte of length. They get right checksums and digests. An input that
// starts with 0 is a manifest's file as it is.

#include <xxhash.h>

#include <array>
#include <filesystem>
#include <fstream>

#include "common/db/record.h"
#include "tests/fuzz/target.h"
#include "tests/support/temp_dir.h"
#include "thrift/convert.h"
#include "tools/backup/reader.h"

namespace gorgeous::fuzz {
namespace {

using backup::FileKind;
using Blocks = std::vector<std::string>;

struct SealedFile {
  std::string bytes;
  std::uint64_t digest = 0;
};

// As docs/backup.md has it. BlockWriter would wait for the disk.
SealedFile Seal(FileKind kind, std::int64_t part_id, Blocks blocks) {
  db::RecordWriter out;
  out.U32(backup::kFormatVersion).U32(static_cast<std::uint32_t>(kind)).U64(part_id);
  const std::string header = "GORGBKUP" + out.Take();
  SealedFile file{.digest = XXH3_64bits(header.data(), header.size())};
  file.bytes = header + db::RecordWriter().U64(file.digest).Take();
  blocks.emplace_back();
  for (const std::string& block : blocks) {
    file.digest = XXH3_64bits_withSeed(block.data(), block.size(), file.digest);
    file.bytes += db::RecordWriter().Text(block).U64(file.digest).Take();
  }
  return file;
}

void PutFile(const std::string& path, std::string_view bytes) {
  Require((std::ofstream(path, std::ios::binary) << bytes).flush().good(), "a file was written");
}

// Gives every part the same pages and bitmap, and returns the manifest's file.
std::string PutParts(const test::TempDir& folder, std::string_view input) {
  std::array<Blocks, 4> blocks;  // By FileKind.
  while (!input.empty()) {
    Blocks& file = blocks[TakeByte(input) % blocks.size()];
    const std::size_t length = TakeByte(input);
    input.remove_prefix(file.emplace_back(input.substr(0, length)).size());
  }
  const auto put = [&](FileKind kind, std::int64_t id) {
    const SealedFile file = Seal(kind, id, blocks[static_cast<int>(kind)]);
    PutFile(folder / backup::PartFile{kind, id, file.digest}.name(), file.bytes);
    return file.digest;
  };
  Blocks& manifests = blocks[static_cast<int>(FileKind::kManifest)];
  if (auto manifest = backup::DecodeManifest(manifests.empty() ? "" : manifests[0]);
      manifest.ok()) {
    std::string& block = manifests[0];
    for (backup::Part& part : manifest->parts) {
      part.points_digest = put(FileKind::kPoints, part.id);
      if (part.bitmap_digest) part.bitmap_digest = put(FileKind::kBitmap, part.id);
    }
    block = ValueOf(backup::EncodeManifest(*manifest));
    Require(ValueOf(backup::DecodeManifest(block)) == *manifest, "a manifest survives encoding");
    for (const std::string& bytes : blocks[static_cast<int>(FileKind::kPoints)]) {
      const Result<backup::Page> page = backup::DecodePage(bytes, manifest->config);
      Require(!page.ok() || ValueOf(backup::EncodePage(*page, manifest->config)) == bytes,
              "a page encodes as it was read");
    }
  }
  return Seal(FileKind::kManifest, 0, manifests).bytes;
}

Status ReadFolder(const std::string& path) {
  ASSIGN_OR_RETURN(const backup::Reader reader, backup::Reader::Open(path));
  const Space space = ValueOf(SpaceOf(reader.manifest().config));
  std::int64_t count = 0;
  const auto visit = [&](const api::Points& points, double done) {
    Require(points.payloads.size() == points.ids.size() && done <= 1 &&
                points.vectors.data.size() == points.ids.size() * space.vector_bytes(),
            "each point is whole");
    count += std::ssize(points.ids);
    return Status();
  };
  RETURN_IF_ERROR(reader.Read(visit).status());
  Require(count == reader.manifest().points(), "a backup has the points that its manifest counts");
  return {};
}

bool RunBackup(std::string_view input) {
  static const test::TempDir folder;
  for (const auto& file : std::filesystem::directory_iterator(folder.path())) remove(file);
  PutFile(folder / "backup.manifest",
          input.starts_with('\0') ? std::string(input.substr(1)) : PutParts(folder, input));
  const Status outcome = ReadFolder(folder.path());
  Require(outcome.ok() || outcome.message().find(folder.path()) != std::string::npos,
          "an error names its file");
  return Accepted(outcome);
}

std::string InputBlock(FileKind kind, const std::string& block) {
  return std::string{static_cast<char>(kind), static_cast<char>(block.size())} + block;
}

std::vector<std::string> BackupSeeds() {
  std::vector<std::string> seeds;
  for (const IdType id_type : {IdType::kInt64, IdType::kString}) {
    backup::Manifest manifest{.collection = "books", .config = ToApi(Space{1})};
    manifest.config.__set_id_type(ToApi(id_type));
    manifest.config.__set_shards(2);
    manifest.config.__set_replicas(1);
    manifest.config.__set_partitioning(api::Partitioning::HASH);
    const std::string empty = ValueOf(backup::EncodeManifest(manifest));
    seeds.push_back('\0' + Seal(FileKind::kManifest, 0, {empty}).bytes);

    backup::Page page;
    page.rows = 3;
    page.live = "\5";
    page.points.ids = {IdOfKey(id_type, "12345678"), IdOfKey(id_type, "abcdefgh")};
    page.points.vectors.data = "one.two.";
    page.points.payloads = {R"({"a":1})", ""};
    const std::string points =
        InputBlock(FileKind::kPoints, ValueOf(backup::EncodePage(page, manifest.config)));
    manifest.parts = {{.id = 1, .rows = 6, .points = 4},
                      {.id = 2, .rows = 6, .points = 1, .bitmap_digest = 0}};
    std::string& seed =
        seeds.emplace_back(InputBlock(FileKind::kManifest, ValueOf(EncodeManifest(manifest))));
    for (const char bitmap : {'\4', '\0'}) seed += points + InputBlock(FileKind::kBitmap, {bitmap});
  }
  return seeds;
}

}  // namespace

const Target targets::backup = {RunBackup, BackupSeeds};

}  // namespace gorgeous::fuzz
