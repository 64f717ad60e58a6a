// A backup's folder and files, written from a model of a collection.

#include <xxhash.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <set>

#include "common/base/folder.h"
#include "tests/backup/model_collection.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"
#include "tools/backup/reader.h"

namespace gorgeous::test {
namespace {

namespace fs = std::filesystem;

void Overwrite(const fs::path& path, const std::string& bytes) {
  if (!fs::exists(path)) std::ofstream{path};
  // Truncating to nothing first would have the file system flush each version.
  std::fstream(path, std::ios::in | std::ios::out | std::ios::binary) << bytes;
  fs::resize_file(path, bytes.size());
}

class BackupFolder : public testing::Test {
 protected:
  std::vector<fs::path> Files() const { return Must(ListFolder(folder_)); }

  std::uint64_t SizeOfFiles() const {
    std::uint64_t total = 0;
    for (const fs::path& path : Files()) total += fs::file_size(path);
    return total;
  }

  // Backs up before and after some deletions, so that the folder has a file of each kind.
  void BackUpTwice() {
    collection_.AddPart(16);
    Must(BackUp(collection_, folder_));
    collection_.KillRows();
    Must(BackUp(collection_, folder_));
    std::set<std::string> kinds;
    for (const fs::path& path : Files()) kinds.insert(path.extension());
    ASSERT_EQ(kinds, (std::set<std::string>{".manifest", ".marks", ".points"}));
  }

  // The source fails in its call number `fatal_call`.
  Status BackUpUntil(int fatal_call, const Status& error) {
    const auto source = [&](const api::ReadBackupRequest& request) -> Result<backup::Page> {
      if (fatal_call-- == 0) return error;
      return collection_.Read(request);
    };
    return Must(backup::Writer::Open(folder_))->Write(collection_.Begin(), source).status();
  }

  TempDir temp_;
  const std::string folder_ = temp_ / "new/backup";
  const std::string manifest_path_ = folder_ + "/backup.manifest";
  ModelCollection collection_{1};
};

TEST_F(BackupFolder, HoldsEachStateOfRandomHistories) {
  for (std::uint32_t seed = 0; seed < 12; ++seed) {
    SCOPED_TRACE(fmt::format("seed {}", seed));
    fs::remove_all(folder_);
    ModelCollection collection(seed);
    std::mt19937 random(seed);
    PointsByKey before;
    for (int round = 0; round < 6; ++round) {
      const std::int64_t sent_before = collection.points_sent();
      const backup::Written written = Must(BackUp(collection, folder_));
      const PointsByKey now = collection.points();
      ASSERT_EQ(Must(ReadBack(folder_)), now);
      EXPECT_EQ(Must(backup::Reader::Open(folder_)).manifest(), written.manifest);
      EXPECT_EQ(written.copied_bytes + written.reused_bytes, SizeOfFiles());
      EXPECT_EQ(collection.points_sent() - sent_before,
                std::ranges::count_if(now, [&](auto& one) { return !before.contains(one.first); }));
      before = now;
      if (random() % 3 == 0) collection.DropPart();
      if (random() % 3 != 0) collection.AddPart(60);
      if (random() % 3 != 0) collection.KillRows();
    }
  }
}

TEST_F(BackupFolder, NamesTheFileOfEveryFlippedByteAndEveryCut) {
  BackUpTwice();
  for (const fs::path& path : Files()) {
    const std::string intact = Must(ReadSmallFile(path));
    for (std::size_t at = 0; at < intact.size(); ++at) {
      std::string flipped = intact;
      flipped[at] = static_cast<char>(flipped[at] ^ 1 << at % 8);
      for (const std::string& bytes : {flipped, intact.substr(0, at)}) {
        Overwrite(path, bytes);
        ASSERT_TRUE(Fails(ReadBack(folder_), Code::kCorruption, path.string())) << at;
      }
    }
    Overwrite(path, intact + '\0');
    EXPECT_TRUE(Fails(ReadBack(folder_), Code::kCorruption, path.string()));
    fs::remove(path);
    EXPECT_TRUE(Fails(ReadBack(folder_),
                      path == manifest_path_ ? Code::kNotFound : Code::kCorruption,
                      path.filename().string()));
    Overwrite(path, intact);
  }
  EXPECT_EQ(Must(ReadBack(folder_)), collection_.points());
}

TEST_F(BackupFolder, RefusesASoundFileInThePlaceOfAnother) {
  BackUpTwice();
  const auto bitmap = [&] {
    return Must(backup::Folder::Lock(folder_, backup::Folder::Use::kRead))
        .PathOf(backup::FilesOf(Must(backup::Reader::Open(folder_)).manifest()).back());
  };
  const std::string older = Must(ReadSmallFile(bitmap()));
  collection_.KillRows();
  Must(BackUp(collection_, folder_));
  ASSERT_NE(Must(ReadSmallFile(bitmap())), older);
  for (const std::string& bytes : {older, Must(ReadSmallFile(manifest_path_))}) {
    Overwrite(bitmap(), bytes);
    EXPECT_TRUE(Fails(ReadBack(folder_), Code::kCorruption, bitmap()));
  }
}

TEST_F(BackupFolder, TellsALaterVersionFromDamage) {
  BackUpTwice();
  std::string bytes = Must(ReadSmallFile(manifest_path_));
  bytes[11] = 2;
  const std::uint64_t checksum = XXH3_64bits(bytes.data(), 24);
  for (int i = 0; i < 8; ++i) bytes[24 + i] = static_cast<char>(checksum >> (56 - 8 * i));
  Overwrite(manifest_path_, bytes);
  EXPECT_TRUE(Fails(ReadBack(folder_), Code::kFailedPrecondition, "format version 2"));
  EXPECT_TRUE(Fails(BackUp(collection_, folder_), Code::kFailedPrecondition, "format version 2"));
}

TEST_F(BackupFolder, KeepsThePreviousBackupWhereverTheNextFails) {
  collection_.AddPart(40);
  BackUpTwice();
  const PointsByKey previous = collection_.points();
  collection_.DropPart();
  collection_.KillRows();
  for (int i = 0; i < 3; ++i) collection_.AddPart(40);
  int fatal_call = 0;
  for (; !BackUpUntil(fatal_call, {Code::kCancelled, "interrupted"}).ok(); ++fatal_call) {
    ASSERT_EQ(Must(ReadBack(folder_)), previous) << fatal_call;
    ASSERT_FALSE(fs::exists(folder_ + "/backup.draft"));
  }
  EXPECT_GT(fatal_call, 4);
  EXPECT_EQ(Must(ReadBack(folder_)), collection_.points());
}

TEST_F(BackupFolder, TakesUpThePartsThatAFailedBackupFinished) {
  for (int i = 0; i < 8; ++i) collection_.AddPart(2);
  EXPECT_TRUE(Fails(BackUpUntil(5, {Code::kUnavailable, "away"}), Code::kUnavailable, "away"));
  EXPECT_TRUE(Fails(ReadBack(folder_), Code::kNotFound, "no finished backup"));
  const std::uint64_t finished_bytes = SizeOfFiles();
  EXPECT_GT(finished_bytes, 0);
  EXPECT_EQ(Must(BackUp(collection_, folder_)).reused_bytes, finished_bytes);
  EXPECT_EQ(Must(ReadBack(folder_)), collection_.points());
}

TEST_F(BackupFolder, CopiesADamagedPartAgain) {
  BackUpTwice();
  for (const fs::path& path : Files()) {
    if (path != manifest_path_) fs::resize_file(path, fs::file_size(path) - 1);
  }
  const backup::Written written = Must(BackUp(collection_, folder_));
  ASSERT_EQ(written.notes.size(), 1);
  EXPECT_NE(written.notes[0].find(".points is damaged"), std::string::npos);
  EXPECT_EQ(written.reused_bytes, 0);
  EXPECT_EQ(Must(ReadBack(folder_)), collection_.points());
}

TEST_F(BackupFolder, CopiesAPartAgainWhoseDeletedRowsHaveReturned) {
  collection_.AddPart(60);
  collection_.KillRows();
  Must(BackUp(collection_, folder_));
  collection_.ReviveRows();
  EXPECT_EQ(Must(BackUp(collection_, folder_)).reused_bytes, 0);
  EXPECT_EQ(Must(ReadBack(folder_)), collection_.points());
}

TEST_F(BackupFolder, RefusesPagesThatDoNotAddUp) {
  collection_.AddPart(60);
  const std::vector<std::function<void(backup::Page&)>> faults = {
      [](backup::Page& page) { page.rows = 0; }, [](backup::Page& page) { page.live += '\0'; },
      [](backup::Page& page) { page.points.vectors.data.pop_back(); },
      [](backup::Page& page) { page.points.payloads.pop_back(); },
      [](backup::Page& page) {
        page.live.assign(page.live.size(), '\0');
        page.points = {};
      }};
  for (const auto& fault : faults) {
    const auto source = [&](const api::ReadBackupRequest& request) {
      Result<backup::Page> page = collection_.Read(request);
      fault(*page);
      return page;
    };
    EXPECT_FALSE(Must(backup::Writer::Open(folder_))->Write(collection_.Begin(), source).ok());
    EXPECT_FALSE(fs::exists(folder_));
  }
}

TEST_F(BackupFolder, OverwritesNothingThatIsNotItsOwn) {
  BackUpTwice();
  ModelCollection namesake(2);
  EXPECT_TRUE(Fails(BackUp(namesake, folder_), Code::kFailedPrecondition, "another collection"));
  EXPECT_EQ(Must(ReadBack(folder_)), collection_.points());

  Overwrite(folder_ + "/notes.points", "mine");
  Must(BackUp(collection_, folder_));
  Overwrite(manifest_path_, "a list of the crates on board, and of their weights");
  EXPECT_TRUE(Fails(BackUp(collection_, folder_), Code::kCorruption, manifest_path_));
  fs::remove(manifest_path_);
  EXPECT_TRUE(Fails(BackUp(collection_, folder_), Code::kFailedPrecondition, "'notes.points'"));
  EXPECT_EQ(Must(ReadSmallFile(folder_ + "/notes.points")), "mine");
}

TEST_F(BackupFolder, HasOneWriterOrAnyReaders) {
  BackUpTwice();
  {
    const auto writer = Must(backup::Writer::Open(folder_));
    EXPECT_TRUE(Fails(BackUp(collection_, folder_), Code::kFailedPrecondition, "is in use"));
    EXPECT_TRUE(Fails(ReadBack(folder_), Code::kFailedPrecondition, "is in use"));
  }
  const backup::Reader reader = Must(backup::Reader::Open(folder_));
  EXPECT_TRUE(Fails(BackUp(collection_, folder_), Code::kFailedPrecondition, "is in use"));
  EXPECT_TRUE(IsOk(ReadBack(folder_)));
}

// With the checksums out of the way, a changed block must be refused, or decode to a value that
// encodes to the same size.
TEST(BackupBlocks, DecodeOnlyToWhatEncodesAgain) {
  int accepted = 0;
  int refused = 0;
  for (std::uint32_t seed = 0; seed < 40; ++seed) {
    SCOPED_TRACE(fmt::format("seed {}", seed));
    ModelCollection collection(seed);
    collection.AddPart(30);
    collection.KillRows();
    const api::BeginBackupReply begun = collection.Begin();
    api::ReadBackupRequest request;
    request.part_id = begun.parts[0].id;
    const std::string page = Must(backup::EncodePage(Must(collection.Read(request)), begun.config));
    const std::string manifest = Must(backup::EncodeManifest(
        {"model", 7, 8, begun.config, {{-1, 9, 3, 4, std::nullopt}, {5, 6, 6, 7, 8}}}));
    std::mt19937 random(seed);
    const auto changed = [&](std::string block) {
      block[random() % block.size()] = static_cast<char>(random());
      if (random() % 8 == 0) block.resize(random() % block.size());
      return block;
    };
    const auto tally = [&](const auto& decoded) {
      ++(decoded.ok() ? accepted : refused);
      EXPECT_TRUE(decoded.ok() || decoded.status().code() == Code::kCorruption);
      return decoded.ok();
    };
    for (int i = 0; i < 100; ++i) {
      const std::string block = changed(page);
      if (const auto decoded = backup::DecodePage(block, begun.config); tally(decoded)) {
        EXPECT_EQ(Must(backup::EncodePage(*decoded, begun.config)), block);
      }
      if (const auto decoded = backup::DecodeManifest(changed(manifest)); tally(decoded)) {
        EXPECT_EQ(Must(backup::DecodeManifest(Must(backup::EncodeManifest(*decoded)))), *decoded);
      }
    }
  }
  EXPECT_GT(accepted, 1000);
  EXPECT_GT(refused, 1000);
}

}  // namespace
}  // namespace gorgeous::test
