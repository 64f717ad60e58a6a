// The catalog across versions: the records of release 0.1.0, later records, and the feature level.

#include <filesystem>

#include "coordinator/catalog/job_edits.h"
#include "coordinator/catalog/node_edits.h"
#include "coordinator/catalog/record_codec.h"
#include "coordinator/placement/router/centroid_router.h"
#include "tests/coordinator/first_release_catalog.h"
#include "tests/support/later_rocksdb.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::coordinator {
namespace {

using test::Fails;
using test::Must;

// A real store that other coordinators seem to share.
class SharedStore : public CatalogStore {
 public:
  SharedStore(const std::string& directory, const std::int32_t& peers_level)
      : real_(Must(OpenLocalCatalogStore(directory, {.newest = 100}))), peers_level_(peers_level) {}

  Status Load(const db::Visitor& visit) override { return real_->Load(visit); }
  Status Write(const db::Changes& changes) override { return real_->Write(changes); }
  Info info() const override { return {.feature_level = peers_level_}; }

 private:
  const std::unique_ptr<CatalogStore> real_;
  const std::int32_t& peers_level_;
};

class FormatsTest : public testing::Test {
 protected:
  using Records = std::map<std::string, std::string>;

  // A later version of the programs, which can still work at this one's level.
  static constexpr FeatureLevels kNext = {kFeatureLevels.newest, kFeatureLevels.newest + 1};

  std::unique_ptr<CatalogStore> Store() {
    return std::make_unique<SharedStore>(folder_ / "catalog", peers_level_);
  }

  Result<std::unique_ptr<Catalog>> Open(const FeatureLevels& levels = kFeatureLevels) {
    return Catalog::Open(Store(), CentroidRouter::Decode, levels);
  }

  Records Stored() {
    Records records;
    Must(Store()->Load([&](std::string_view key, std::string_view value) {
      records.emplace(key, value);
      return Status();
    }));
    return records;
  }

  static void ExpectFirstReleaseContents(const ClusterView& view) {
    EXPECT_EQ(view.cluster().id, 5);
    EXPECT_EQ(view.cluster().last_job_id, 7);
    const CollectionPtr books = Must(view.Resolve("live"));
    EXPECT_EQ(books->id, 77);
    EXPECT_TRUE(books->space == (Space{8, ElementType::kInt8, Metric::kCosine}));
    EXPECT_EQ(books->id_type, IdType::kString);
    EXPECT_EQ(books->budget.bytes, 4096);
    EXPECT_EQ(books->partitioning, Partitioning::kHash);
    EXPECT_EQ(books->replicas, 2);
    // Nothing says how far its log had come.
    const Shard shard{{{11, true, 0}, {12, false, 11}}, 9, 10, 99, false, {}, /*clean=*/false};
    EXPECT_TRUE(books->shards == std::vector{shard});

    const Job job = Must(view.FindJob(7));
    EXPECT_TRUE(job.kind == JobKind::kReshard && job.state == JobState::kFailed);
    EXPECT_EQ(
        std::tie(job.collection, job.rows, job.started_at_ms, job.ended_at_ms, job.generation),
        std::tuple("books", 50U, 100, 200, 13));
    EXPECT_TRUE(Fails(job.error, Code::kDiskFull, "full"));
    const JobGoal& goal = job.goal;
    EXPECT_EQ(std::tie(goal.shard, goal.from_node, goal.to_node, goal.sharding.shards,
                       goal.sharding.replicas, goal.sharding.partitioning),
              std::tuple(1U, 11, 12, 4U, 5U, Partitioning::kHash));

    EXPECT_EQ(view.AddressOf(11), "a:1");
    EXPECT_TRUE(view.nodes().at(11).drained);
    EXPECT_TRUE(DueDeletions(view, 11).deletions == (std::vector<Deletion>{{70}, {77, 8, 3}}));
  }

  test::TempDir folder_;
  std::int32_t peers_level_ = kNext.newest;
};

TEST_F(FormatsTest, ACatalogOfTheFirstReleaseStaysInItsFormatUntilSomethingChanges) {
  Must(Store()->Write(test::FirstReleaseCatalog()));
  Records before = Stored();
  {
    const auto catalog = Must(Open());
    Must(RecoverJobs(*catalog));
    Must(RaiseFeatureLevel(*catalog));
    EXPECT_TRUE(Fails(RegisterNode(*catalog, 11, /*run_id=*/1, "a:1", {}),
                      Code::kFailedPrecondition, "the node runs Gorgeous 0.1.0"));
    ExpectFirstReleaseContents(*catalog->view());
    EXPECT_GT(catalog->view()->cluster().term, 6);
  }
  Records after = Stored();
  const std::string cluster = after.extract("!").mapped();
  EXPECT_EQ(cluster[0], 1);
  EXPECT_EQ(cluster.size(), before.extract("!").mapped().size());
  EXPECT_EQ(after, before);
}

TEST_F(FormatsTest, TheFirstChangeRaisesTheLevelAndEveryFieldSurvivesBeingTagged) {
  Must(Store()->Write(test::FirstReleaseCatalog()));
  Must(Must(Open())->Update([](const ClusterView& view, CatalogEdit& edit) {
    edit.PutCollection(*Must(view.Find("books")));
    edit.PutAlias("live", view.aliases().at("live"));
    edit.PutJob(view.jobs().at(7));
    edit.PutNode(11, view.nodes().at(11));
    edit.PutDeletions(4, *view.deletions().at(4));
    return Status();
  }));
  for (const auto& [key, value] : Stored()) EXPECT_EQ(value[0], 2) << key;
  const ClusterViewPtr view = Must(Open())->view();
  ExpectFirstReleaseContents(*view);
  EXPECT_EQ(view->cluster().feature_level, kFeatureLevels.oldest);
}

TEST_F(FormatsTest, AJobThatUpgradesTheCatalogKeepsTheRaisedLevel) {
  Must(Store()->Write(test::FirstReleaseCatalog()));
  EXPECT_EQ(Must(StartJob(*Must(Open()), {.kind = JobKind::kRebalance}, nullptr)).id, 8);
  EXPECT_EQ(Must(Open())->view()->cluster().feature_level, kFeatureLevels.oldest);
}

TEST_F(FormatsTest, AFieldOfALaterVersionIsSkippedAndACutRecordIsRefused) {
  const std::string value = Encode(NodeRecord{"a:1", true, 2});
  // Before the closing zero, in the compact protocol: a string as field 100.
  const std::string later = value.substr(0, value.size() - 1) + "\x08\xc8\x01\x04zone" + '\0';
  EXPECT_EQ(Encode(Must(DecodeNode(later))), value);
  for (std::size_t size = 0; size < value.size(); ++size) {
    EXPECT_TRUE(Fails(DecodeNode(value.substr(0, size)), Code::kCorruption, "damaged")) << size;
  }
  EXPECT_TRUE(Fails(DecodeNode(value + 'x'), Code::kCorruption, "damaged"));
}

TEST_F(FormatsTest, TheLevelRisesOnlyOnceEveryServerSupportsIt) {
  const auto catalog = Must(Open(kNext));
  const auto raised = [&] {
    Must(RaiseFeatureLevel(*catalog));
    return catalog->view()->cluster().feature_level;
  };
  EXPECT_EQ(raised(), kNext.oldest);
  Must(RegisterNode(*catalog, 1, /*run_id=*/1, "a:1", kNext));
  Must(RegisterNode(*catalog, 2, /*run_id=*/1, "b:1", kFeatureLevels));
  EXPECT_EQ(raised(), kNext.oldest);
  peers_level_ = kFeatureLevels.newest;
  Must(RegisterNode(*catalog, 2, /*run_id=*/1, "b:1", kNext));
  EXPECT_EQ(raised(), kNext.oldest);
  peers_level_ = kNext.newest;
  EXPECT_EQ(raised(), kNext.newest);
  EXPECT_TRUE(Fails(RegisterNode(*catalog, 2, /*run_id=*/1, "b:1", kFeatureLevels),
                    Code::kFailedPrecondition, "upgrade the node"));
}

TEST_F(FormatsTest, NoFileOfALaterCatalogIsTouched) {
  Must(Open({kNext.newest, kNext.newest}));
  const auto files = [&] {
    std::map<std::filesystem::path, std::filesystem::file_time_type> times;
    for (const auto& file : std::filesystem::recursive_directory_iterator(folder_.path())) {
      times[file.path()] = file.last_write_time();
    }
    return times;
  };
  const auto before = files();
  EXPECT_TRUE(Fails(OpenLocalCatalogStore(folder_ / "catalog"), Code::kFailedPrecondition,
                    "start a later version"));
  EXPECT_TRUE(files() == before);
}

TEST_F(FormatsTest, TablesOfALaterRocksDbAreRefusedAndNotRepaired) {
  Must(Open());
  test::GiveTablesALaterFormat(folder_ / "catalog/a");
  const auto before = test::FilesUnder(folder_.path());
  EXPECT_TRUE(Fails(OpenLocalCatalogStore(folder_ / "catalog"), Code::kFailedPrecondition,
                    "later RocksDB"));
  EXPECT_TRUE(test::FilesUnder(folder_.path()) == before);
}

TEST_F(FormatsTest, ALaterCatalogIsRefusedAndLeftAsItIs) {
  Must(Open({kNext.newest, kNext.newest}));
  Records before = Stored();
  EXPECT_TRUE(Fails(Open(), Code::kFailedPrecondition, "start a later version"));
  EXPECT_EQ(Stored(), before);

  before["!"][0] = 3;
  Must(Store()->Write({db::Change::Put("!", before["!"])}));
  EXPECT_TRUE(Fails(Open(kNext), Code::kFailedPrecondition, "format version 3"));
  EXPECT_EQ(Stored(), before);
}

}  // namespace
}  // namespace gorgeous::coordinator
