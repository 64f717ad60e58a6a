#include "shard/store/store.h"

#include <filesystem>
#include <fstream>

#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::test {
namespace {

namespace fs = std::filesystem;
using namespace std::string_literals;
using Points = std::vector<std::pair<std::int64_t, float>>;

constexpr Space kSpace{.dimension = 1};
constexpr store::ReplicaKey kKey{.collection = 7, .shard = 2};

class StoreTest : public testing::Test {
 protected:
  StoreTest() { Reopen(); }

  void Close() {
    replica_.reset();
    store_.reset();
  }

  void Reopen() {
    Close();
    store_ = Must(store::Store::Open(folder_.path()));
    replica_ = store_->FindOrAdd(kKey, kSpace);
  }

  Result<std::uint64_t> Prepare(std::int64_t number, const Points& points,
                                const BuildOptions& options = {}) {
    RowFile rows = Must(RowFile::Create(store_->scratch_folder(), kSpace));
    for (const auto& [id, value] : points) {
      Must(rows.Append({&id, 1}, std::as_bytes(std::span(&value, 1))));
    }
    return replica_->Prepare(number, std::move(rows), options);
  }

  void Import(std::int64_t number, const Points& points) {
    Must(Prepare(number, points));
    Must(replica_->Commit(number));
  }

  Result<float> Read(std::int64_t generation, std::int64_t id) {
    float value = 0;
    ASSIGN_OR_RETURN(const auto serving, replica_->Serving(generation));
    RETURN_IF_ERROR(
        replica_->ReadVector(*serving, id, std::as_writable_bytes(std::span(&value, 1))));
    return value;
  }

  std::vector<fs::path> Files() const { return {fs::directory_iterator(folder_ / "segments"), {}}; }

  // Closes the store.
  std::size_t SegmentsWithIds() {
    Close();
    const auto database = Must(db::Database::Open(folder_ / "meta"));
    return Must(store::IdTable(*database).Segments()).size();
  }

  TempDir folder_;
  std::unique_ptr<store::Store> store_;
  std::shared_ptr<store::Replica> replica_;
};

TEST_F(StoreTest, KeepsItsIdentity) {
  const std::int64_t node_id = store_->node_id();
  EXPECT_EQ(store_->cluster_id(), 0);
  Must(store_->JoinCluster(42));
  Reopen();
  EXPECT_EQ(store_->node_id(), node_id);
  EXPECT_EQ(store_->cluster_id(), 42);
}

TEST_F(StoreTest, MergesAnImportWithTheOldRowsAndTheLastOfAnIdWins) {
  Import(1, {{-5, 1}, {10, 2}, {11, 3}});
  Import(2, {{10, 4}, {3, 5}, {10, 6}});
  EXPECT_EQ(Must(replica_->Prepare(3, std::nullopt, {})), 4);
  Must(replica_->Commit(3));
  EXPECT_EQ(Files().size(), 1);
  EXPECT_EQ(SegmentsWithIds(), 1);
  Reopen();
  for (const auto& [id, value] : Points{{-5, 1}, {3, 5}, {10, 6}, {11, 3}}) {
    EXPECT_EQ(Must(Read(3, id)), value);
  }
  EXPECT_TRUE(Fails(Read(3, 4), Code::kNotFound, "id 4"));
  EXPECT_EQ(Must(replica_->HighestId(*replica_->state().current)), 11);
}

TEST_F(StoreTest, APreparedGenerationSurvivesARestartAndServesOnlyWhenAskedFor) {
  Import(1, {{0, 1}});
  Must(Prepare(2, {{0, 2}}));
  Reopen();
  EXPECT_EQ(Must(Read(1, 0)), 1);
  EXPECT_EQ(Must(Read(2, 0)), 2);
  EXPECT_TRUE(Fails(Read(3, 0), Code::kCorruption, "holds generation 1, not 3"));
  EXPECT_TRUE(Fails(Prepare(3, {{0, 3}}), Code::kFailedPrecondition, "job 2"));
  Must(replica_->Abort(9));
  Must(replica_->Commit(2));
  EXPECT_EQ(Must(Read(1, 0)), 2);
}

TEST_F(StoreTest, AbortCancellationAndDropLeaveNothing) {
  Import(1, {{0, 1}});
  Must(Prepare(2, {{0, 2}}));
  Must(replica_->Abort(2));
  const auto cancel_late = [](std::string_view step, double) { return step != "recording ids"; };
  EXPECT_TRUE(
      Fails(Prepare(3, {{0, 3}}, {.progress = cancel_late}), Code::kCancelled, "cancelled"));
  EXPECT_EQ(Must(Read(1, 0)), 1);
  EXPECT_EQ(Files().size(), 1);
  Must(Prepare(4, {{0, 4}}));
  Must(store_->Drop(kKey.collection));
  EXPECT_TRUE(Files().empty());
  EXPECT_EQ(SegmentsWithIds(), 0);
  EXPECT_TRUE(Must(store::Store::Open(folder_.path()))->Replicas().empty());
}

TEST_F(StoreTest, OpenRemovesFilesAndIdsThatNoManifestNames) {
  Import(1, {{0, 1}});
  const auto segment = replica_->state().current->segments[0];
  Close();
  std::ofstream(folder_ / "segments/0000000000000009.seg") << "half a segment";
  Must(store::IdTable(*Must(db::Database::Open(folder_ / "meta"))).Record(9, *segment, [](double) {
    return Status();
  }));
  Reopen();
  EXPECT_EQ(Must(Read(1, 0)), 1);
  EXPECT_EQ(Files().size(), 1);
  EXPECT_EQ(SegmentsWithIds(), 1);
}

TEST_F(StoreTest, ADamagedOrMissingSegmentTakesItsReplicaOutOfService) {
  Import(1, {{0, 1}});
  const fs::path path = Files()[0];
  fs::resize_file(path, 100);
  Reopen();
  EXPECT_TRUE(Fails(Read(1, 0), Code::kCorruption, path.filename().string()));
  EXPECT_TRUE(Fails(Prepare(2, {{1, 1}}), Code::kCorruption, "out of service"));
  fs::remove(path);
  Reopen();
  EXPECT_TRUE(Fails(Read(1, 0), Code::kCorruption, "No such file"));
  EXPECT_TRUE(IsOk(store_->Drop(kKey.collection)));
}

TEST_F(StoreTest, KeepsSegmentsThatItCannotAccountFor) {
  Import(1, {{0, 1}});
  Close();
  Must(Must(db::Database::Open(folder_ / "meta"))
           ->Write({db::Change::Put(store::ManifestKey(kKey), "\x09")}, db::Sync::kYes));
  Reopen();
  EXPECT_TRUE(Fails(Read(1, 0), Code::kFailedPrecondition, "format version 9"));
  Close();
  fs::remove_all(folder_ / "meta");
  EXPECT_TRUE(Fails(store::Store::Open(folder_.path()), Code::kCorruption, "meta/ is empty"));
  EXPECT_EQ(Files().size(), 1);
}

TEST(ManifestTest, VersionOneKeepsItsBytes) {
  const std::string stored =
      "\x01\0\0\0\x08\x01\x03"                  // Version and space.
      "\x80\0\0\0\0\0\0\x05\0\0\0\x01"          // Generation 5, with one segment:
      "\x80\0\0\0\0\0\0\x06\0\0\0\0\0\0\0\x07"  // number 6, of 7 rows.
      "\0"s;                                    // Nothing prepared.
  const store::Manifest manifest{{8, ElementType::kFloat32, Metric::kCosine}, {5, {{6, 7}}}};
  EXPECT_EQ(Encode(manifest), stored);
  EXPECT_TRUE(Must(store::DecodeManifest(stored)) == manifest);
}

}  // namespace
}  // namespace gorgeous::test
