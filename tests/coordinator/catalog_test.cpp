#include "coordinator/catalog.h"

#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::coordinator {
namespace {

using test::Fails;
using test::Must;
using Ids = std::vector<std::int64_t>;

// Reports a failure for a write that has in fact applied, as a failed sync can.
class DoubtfulStore : public CatalogStore {
 public:
  DoubtfulStore(const std::string& directory, const bool& failing)
      : real_(Must(OpenLocalCatalogStore(directory))), failing_(failing) {}

  Status Load(const db::Visitor& visit) override { return real_->Load(visit); }

  Status Write(const db::Changes& changes) override {
    RETURN_IF_ERROR(real_->Write(changes));
    return failing_ ? Status(Code::kIoError, "the sync failed") : Status();
  }

 private:
  const std::unique_ptr<CatalogStore> real_;
  const bool& failing_;
};

class CatalogTest : public testing::Test {
 protected:
  CatalogTest() { Reopen(); }

  void Reopen() {
    catalog_.reset();
    catalog_ = Must(Catalog::Open(std::make_unique<DoubtfulStore>(folder_ / "catalog", failing_)));
  }

  Collection BuiltBy(const Job& job) const {
    Collection built = books_;
    built.shards[1] = {.node_id = 2, .generation = job.id, .points = 10, .budget_bytes = 99};
    return built;
  }

  test::TempDir folder_;
  bool failing_ = false;
  std::unique_ptr<Catalog> catalog_;
  Collection books_{.name = "books",
                    .id = 77,
                    .space = {8, ElementType::kInt8, Metric::kCosine},
                    .id_type = IdType::kString,
                    .budget = {.share = 0.25},
                    .shards = {{.node_id = 1}, {.node_id = 2}}};
};

TEST_F(CatalogTest, KeepsEverythingAcrossARestart) {
  const std::int64_t cluster_id = catalog_->cluster_id();
  Must(catalog_->PutNode(1, "a:1"));
  Must(catalog_->Create(books_));
  const Job job = Must(catalog_->StartJob(JobKind::kImport, books_, 10));
  Must(catalog_->CommitJob(job, BuiltBy(job)));
  Reopen();
  EXPECT_EQ(catalog_->cluster_id(), cluster_id);
  EXPECT_EQ(catalog_->AddressOf(1), "a:1");
  const CollectionPtr found = Must(catalog_->Find("books"));
  EXPECT_TRUE(found->space == books_.space && found->shards == BuiltBy(job).shards);
  EXPECT_EQ(found->id_type, IdType::kString);
  EXPECT_EQ(found->budget.share, 0.25);
  EXPECT_EQ(Must(catalog_->FindJob(job.id)).state, JobState::kSucceeded);
  EXPECT_EQ(catalog_->Judge(job.id, books_.id, true), Verdict::kCommit);
  EXPECT_TRUE(Fails(catalog_->Create(books_), Code::kAlreadyExists, "'books'"));
  EXPECT_TRUE(
      Fails(catalog_->StartJob(JobKind::kRebuild, books_, 0), Code::kUnavailable, "changed"));
}

TEST_F(CatalogTest, ARestartFailsAnImportAndDropsTheCollectionThatItMade) {
  books_.provisional = true;
  const Job job = Must(catalog_->StartJob(JobKind::kImport, books_, 0));
  EXPECT_EQ(catalog_->Judge(job.id, books_.id, false), Verdict::kKeep);
  EXPECT_TRUE(
      Fails(catalog_->StartJob(JobKind::kImport, books_, 0), Code::kFailedPrecondition, "busy"));
  EXPECT_TRUE(Fails(catalog_->Drop("books"), Code::kFailedPrecondition, "busy"));
  Reopen();
  EXPECT_TRUE(Fails(Must(catalog_->FindJob(job.id)).error, Code::kUnavailable, "restarted"));
  EXPECT_TRUE(Fails(catalog_->Find("books"), Code::kNotFound, "'books'"));
  Must(catalog_->ClearDrops(1, {books_.id}));
  Reopen();
  EXPECT_EQ(catalog_->DropsOwedBy(1), Ids());
  EXPECT_EQ(catalog_->DropsOwedBy(2), Ids{books_.id});
}

TEST_F(CatalogTest, ACommitInDoubtIsNotRolledBackUntilItsFailureIsDurable) {
  Must(catalog_->Create(books_));
  const Job job = Must(catalog_->StartJob(JobKind::kImport, books_, 0));
  failing_ = true;
  const Status doubt = catalog_->CommitJob(job, BuiltBy(job));
  EXPECT_TRUE(Fails(doubt, Code::kIoError, "cannot write the catalog"));
  EXPECT_EQ(catalog_->Judge(job.id, books_.id, true), Verdict::kKeep);
  failing_ = false;
  Must(catalog_->FailJob(job, doubt));
  Reopen();
  EXPECT_EQ(catalog_->Judge(job.id, books_.id, true), Verdict::kRollBack);
  EXPECT_EQ(Must(catalog_->Find("books"))->points(), 0);
}

TEST_F(CatalogTest, NeverOrdersUnknownDataDeleted) {
  Must(catalog_->Create(books_));
  EXPECT_EQ(catalog_->Judge(5, /*collection_id=*/1234, /*prepared=*/true), Verdict::kKeep);
  EXPECT_EQ(catalog_->Judge(5, books_.id, /*prepared=*/true), Verdict::kKeep);
  EXPECT_EQ(catalog_->Judge(5, books_.id, /*prepared=*/false), Verdict::kRollBack);
}

TEST_F(CatalogTest, AnAliasKeepsItsNameAndItsCollection) {
  Must(catalog_->Create(books_));
  Must(catalog_->SetAlias("live", "books"));
  Reopen();
  EXPECT_EQ(Must(catalog_->Resolve("live"))->id, books_.id);
  EXPECT_TRUE(Fails(catalog_->Drop("books"), Code::kFailedPrecondition, "alias 'live'"));
  books_.name = "live";
  books_.provisional = true;
  EXPECT_TRUE(
      Fails(catalog_->StartJob(JobKind::kImport, books_, 0), Code::kAlreadyExists, "alias"));
}

class ForgetfulStore : public CatalogStore {
  Status Load(const db::Visitor& /*visit*/) override { return {}; }
  Status Write(const db::Changes& /*changes*/) override { return {}; }
};

TEST_F(CatalogTest, BoundsAliasesButStillSwitchesThem) {
  catalog_ = Must(Catalog::Open(std::make_unique<ForgetfulStore>()));
  Must(catalog_->Create(books_));
  for (std::size_t i = 0; i < kMaxAliases; ++i)
    Must(catalog_->SetAlias(std::to_string(i), "books"));
  EXPECT_TRUE(Fails(catalog_->SetAlias("more", "books"), Code::kLimitExceeded, "4096 aliases"));
  EXPECT_EQ(Must(catalog_->SetAlias("7", "books")), "books");
  EXPECT_EQ(catalog_->AliasesOf("books").size(), kMaxAliases);
}

TEST_F(CatalogTest, BoundsEndedJobsAndShards) {
  Must(catalog_->Create(books_));
  for (std::size_t i = 0; i < kMaxEndedJobs + 2; ++i) {
    Must(catalog_->CommitJob(Must(catalog_->StartJob(JobKind::kRebuild, books_, 0)), books_));
  }
  EXPECT_EQ(catalog_->Jobs().size(), kMaxEndedJobs);
  EXPECT_EQ(catalog_->Jobs().front().id, 3);
  books_.name = "wide";
  books_.shards.resize(kMaxClusterShards);
  EXPECT_TRUE(Fails(catalog_->Create(books_), Code::kLimitExceeded, "the limit is 16384"));
}

}  // namespace
}  // namespace gorgeous::coordinator
