#include "coordinator/catalog.h"

#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::coordinator {
namespace {

using test::Fails;
using test::IsOk;
using test::Must;
using Drops = std::vector<Drop>;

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

  Result<Job> Start(JobKind kind) { return catalog_->StartJob({.kind = kind}, &books_); }

  // Returns a job that builds generation 9 of the second shard.
  Job StartBuilding(JobKind kind) {
    Job job = Must(Start(kind));
    Must(catalog_->BeginGeneration(job.id, 9, {2}));
    return job;
  }

  static Status Install(Collection& edited) {
    edited.shards[1] = {
        .copies = {{2}}, .generation = 9, .points = 10, .budget_bytes = 99, .blank = false};
    return {};
  }

  Drops OwedBy(std::int64_t node_id) const { return catalog_->DropsOwedBy(node_id).drops; }

  test::TempDir folder_;
  bool failing_ = false;
  std::unique_ptr<Catalog> catalog_;
  Collection books_{.name = "books",
                    .id = 77,
                    .space = {8, ElementType::kInt8, Metric::kCosine},
                    .id_type = IdType::kString,
                    .budget = {.share = 0.25},
                    .shards = {{.copies = {{1}}}, {.copies = {{2}}}}};
};

TEST_F(CatalogTest, KeepsEverythingAcrossARestartAndStartsAHigherTerm) {
  const std::int64_t cluster_id = catalog_->cluster_id();
  const std::int64_t term = catalog_->term();
  Must(catalog_->PutNode(1, "a:1"));
  Must(catalog_->SetDrained(1, true));
  Must(catalog_->Create(books_));
  const Job job = StartBuilding(JobKind::kImport);
  Must(catalog_->CommitJob(job, Install));
  Reopen();
  EXPECT_EQ(catalog_->cluster_id(), cluster_id);
  EXPECT_GT(catalog_->term(), term);
  EXPECT_EQ(catalog_->AddressOf(1), "a:1");
  EXPECT_TRUE(catalog_->NodeRecords()[1].drained);
  Must(Install(books_));
  const CollectionPtr found = Must(catalog_->Find("books"));
  EXPECT_TRUE(found->space == books_.space && found->shards == books_.shards);
  EXPECT_EQ(found->id_type, IdType::kString);
  EXPECT_EQ(found->budget.share, 0.25);
  EXPECT_EQ(Must(catalog_->FindJob(job.id)).state, JobState::kSucceeded);
  EXPECT_TRUE(OwedBy(2) == (Drops{{books_.id, 0, 1}}));
  EXPECT_TRUE(Fails(catalog_->Create(books_), Code::kAlreadyExists, "'books'"));
}

TEST_F(CatalogTest, ARestartFailsAnImportAndDropsTheCollectionThatItMade) {
  books_.provisional = true;
  const Job job = Must(Start(JobKind::kImport));
  EXPECT_TRUE(Fails(Start(JobKind::kImport), Code::kFailedPrecondition, "busy"));
  EXPECT_TRUE(Fails(catalog_->Drop("books"), Code::kFailedPrecondition, "busy"));
  Reopen();
  EXPECT_TRUE(Fails(Must(catalog_->FindJob(job.id)).error, Code::kUnavailable, "restarted"));
  EXPECT_TRUE(Fails(catalog_->Find("books"), Code::kNotFound, "'books'"));
  Must(catalog_->ClearDrops(1, catalog_->DropsOwedBy(1).records));
  Reopen();
  EXPECT_TRUE(OwedBy(1).empty());
  EXPECT_TRUE(OwedBy(2) == Drops{{books_.id}});
}

TEST_F(CatalogTest, ARestartKeepsAReshardButGivesUpWhatItHadBuilt) {
  Must(catalog_->Create(books_));
  const Job job = StartBuilding(JobKind::kReshard);
  EXPECT_TRUE(OwedBy(2).empty());
  Reopen();
  EXPECT_EQ(Must(catalog_->FindJob(job.id)).state, JobState::kRunning);
  EXPECT_TRUE(OwedBy(2) == (Drops{{books_.id, 9}}));
}

TEST_F(CatalogTest, ACommitInDoubtIsUndoneBeforeAnythingCountsOnItsFailure) {
  Must(catalog_->Create(books_));
  const Job job = StartBuilding(JobKind::kImport);
  failing_ = true;
  EXPECT_TRUE(Fails(catalog_->CommitJob(job, Install), Code::kIoError, "cannot write the catalog"));
  EXPECT_TRUE(OwedBy(2).empty());
  EXPECT_TRUE(Fails(catalog_->Confirm(books_), Code::kIoError, "cannot write the catalog"));
  failing_ = false;
  Must(catalog_->Confirm(books_));
  Reopen();
  EXPECT_TRUE(OwedBy(2) == (Drops{{books_.id, 9}}));
  EXPECT_EQ(Must(catalog_->Find("books"))->points(), 0);
}

TEST_F(CatalogTest, AJobThatWasPlannedBeforeAReshardIsRefused) {
  Must(catalog_->Create(books_));
  Must(catalog_->CommitJob(StartBuilding(JobKind::kReshard), [](Collection& edited) {
    edited.shards.pop_back();
    return Status();
  }));
  EXPECT_TRUE(Fails(Start(JobKind::kMove), Code::kUnavailable, "resharded"));
}

TEST_F(CatalogTest, ACopyReturnsToANodeOnlyOnceThatHasDroppedItsOldOne) {
  Must(catalog_->Create(books_));
  const auto place = [&](const Copy& copy) {
    return catalog_->Edit(books_, [&](Collection& edited) {
      edited.shards[0].copies = {copy};
      return Status();
    });
  };
  EXPECT_TRUE(Fails(place({1, false}), Code::kFailedPrecondition, "no replica in sync"));
  Must(place({3}));
  EXPECT_TRUE(Fails(place({1}), Code::kUnavailable, "yet to remove its old copy"));
  Must(catalog_->ClearDrops(1, catalog_->DropsOwedBy(1).records));
  EXPECT_TRUE(IsOk(place({1})));
}

TEST_F(CatalogTest, AnAliasKeepsItsNameAndItsCollection) {
  Must(catalog_->Create(books_));
  Must(catalog_->SetAlias("live", "books"));
  Reopen();
  EXPECT_EQ(Must(catalog_->Resolve("live"))->id, books_.id);
  EXPECT_TRUE(Fails(catalog_->Drop("books"), Code::kFailedPrecondition, "alias 'live'"));
  books_.name = "live";
  books_.provisional = true;
  EXPECT_TRUE(Fails(Start(JobKind::kImport), Code::kAlreadyExists, "alias"));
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
    Must(catalog_->CommitJob(Must(Start(JobKind::kRebuild))));
  }
  EXPECT_EQ(catalog_->Jobs().size(), kMaxEndedJobs);
  EXPECT_EQ(catalog_->Jobs().front().id, 3);
  books_.name = "wide";
  books_.shards.resize(kMaxClusterShards);
  EXPECT_TRUE(Fails(catalog_->Create(books_), Code::kLimitExceeded, "the limit is 16384"));
}

}  // namespace
}  // namespace gorgeous::coordinator
