#include "coordinator/catalog/catalog.h"

#include <gmock/gmock.h>

#include "coordinator/catalog/job_edits.h"
#include "coordinator/catalog/node_edits.h"
#include "coordinator/placement/router/centroid_router.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::coordinator {
namespace {

using test::Fails;
using test::IsOk;
using test::Must;
using Deletions = std::vector<Deletion>;

// Reports a failure for a write that has in fact applied, as a failed sync can.
class FailingSyncStore : public CatalogStore {
 public:
  FailingSyncStore(const std::string& directory, const bool& failing)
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
    catalog_ = Must(Catalog::Open(std::make_unique<FailingSyncStore>(folder_ / "catalog", failing_),
                                  CentroidRouter::Decode));
    Must(RecoverJobs(*catalog_));
  }

  Result<Job> Start(JobKind kind) { return StartJob(*catalog_, {.kind = kind}, &books_); }

  // Returns a job that builds generation 9 of the second shard.
  Job StartBuilding(JobKind kind) {
    Job job = Must(Start(kind));
    Must(BeginGeneration(*catalog_, job.id, 9, {2}));
    return job;
  }

  static Status Install(Collection& edited) {
    edited.shards[1] = {.replicas = {{2}},
                        .generation = 9,
                        .points = 10,
                        .budget_bytes = 99,
                        .never_written = false};
    return {};
  }

  Deletions PendingOn(std::int64_t node_id) const {
    return DueDeletions(*catalog_->view(), node_id).deletions;
  }

  test::TempDir folder_;
  bool failing_ = false;
  std::unique_ptr<Catalog> catalog_;
  Collection books_{.name = "books",
                    .id = 77,
                    .space = {8, ElementType::kInt8, Metric::kCosine},
                    .id_type = IdType::kString,
                    .budget = {.share = 0.25},
                    .shards = {{.replicas = {{1}}}, {.replicas = {{2}}}}};
};

TEST_F(CatalogTest, KeepsEverythingAcrossARestartAndStartsAHigherTerm) {
  const std::int64_t cluster_id = catalog_->view()->cluster().id;
  const std::int64_t term = catalog_->view()->cluster().term;
  Must(RegisterNode(*catalog_, 1, /*run_id=*/1, "a:1", kFeatureLevels));
  Must(SetDrained(*catalog_, 1, true));
  Must(CreateCollection(*catalog_, books_));
  const Job job = StartBuilding(JobKind::kImport);
  Must(CommitJob(*catalog_, job, Install));
  Reopen();
  EXPECT_EQ(catalog_->view()->cluster().id, cluster_id);
  EXPECT_GT(catalog_->view()->cluster().term, term);
  EXPECT_EQ(catalog_->view()->AddressOf(1), "a:1");
  EXPECT_TRUE(catalog_->view()->nodes().at(1).drained);
  Must(Install(books_));
  const CollectionPtr found = Must(catalog_->view()->Find("books"));
  EXPECT_TRUE(found->space == books_.space && found->shards == books_.shards);
  EXPECT_EQ(found->id_type, IdType::kString);
  EXPECT_EQ(found->budget.share, 0.25);
  EXPECT_EQ(Must(catalog_->view()->FindJob(job.id)).state, JobState::kSucceeded);
  EXPECT_TRUE(PendingOn(2) == (Deletions{{books_.id, 0, 1}}));
  EXPECT_TRUE(Fails(CreateCollection(*catalog_, books_), Code::kAlreadyExists, "'books'"));
}

TEST_F(CatalogTest, AViewKeepsWhatItHadWhileWritesGoOn) {
  Must(CreateCollection(*catalog_, books_));
  Must(SetAlias(*catalog_, "live", "books"));
  const ClusterViewPtr before = catalog_->view();
  Must(DropAlias(*catalog_, "live"));
  Must(DropCollection(*catalog_, "books"));
  EXPECT_EQ(Must(before->Resolve("live"))->id, books_.id);
  EXPECT_TRUE(before->deletions().empty());
  EXPECT_TRUE(Fails(catalog_->view()->Resolve("live"), Code::kNotFound, "'live'"));
  EXPECT_EQ(catalog_->view()->deletions().size(), 1);
}

TEST_F(CatalogTest, EveryDeletionOfAReplicaThatIsToBeSetAsideKeepsIt) {
  const Deletion plain{books_.id, 9, 0};
  const Deletion keeping{books_.id, 9, 0, true};
  const Deletion of_other_shard{books_.id, 9, 1};
  Must(catalog_->Update([&](const ClusterView&, CatalogEdit& edit) {
    edit.PutDeletions(1, {{1, {plain, of_other_shard}}, {2, {plain}}});
    edit.PutDeletions(2, {{1, {keeping}}});
    return Status();
  }));
  EXPECT_TRUE(PendingOn(1) == (Deletions{keeping, of_other_shard, keeping}));
  EXPECT_TRUE(PendingOn(2) == Deletions{plain});
  const auto is_held = [](const Deletion& deletion) { return deletion.set_aside; };
  EXPECT_TRUE(DueDeletions(*catalog_->view(), 1, is_held).deletions ==
              (Deletions{keeping, of_other_shard}));
}

TEST_F(CatalogTest, ARestartFailsAnImportAndDropsTheCollectionThatItMade) {
  books_.provisional = true;
  const Job job = Must(Start(JobKind::kImport));
  EXPECT_TRUE(Fails(Start(JobKind::kImport), Code::kFailedPrecondition, "busy"));
  EXPECT_TRUE(Fails(DropCollection(*catalog_, "books"), Code::kFailedPrecondition, "busy"));
  Reopen();
  EXPECT_TRUE(
      Fails(Must(catalog_->view()->FindJob(job.id)).error, Code::kUnavailable, "restarted"));
  EXPECT_TRUE(Fails(catalog_->view()->Find("books"), Code::kNotFound, "'books'"));
  Must(ClearDeletions(*catalog_, 1, DueDeletions(*catalog_->view(), 1).records));
  Reopen();
  EXPECT_TRUE(PendingOn(1).empty());
  EXPECT_TRUE(PendingOn(2) == Deletions{{books_.id}});
}

TEST_F(CatalogTest, ARestartKeepsAReshardButGivesUpWhatItHadBuilt) {
  Must(CreateCollection(*catalog_, books_));
  const Job job = StartBuilding(JobKind::kReshard);
  EXPECT_TRUE(PendingOn(2).empty());
  Reopen();
  EXPECT_EQ(Must(catalog_->view()->FindJob(job.id)).state, JobState::kRunning);
  EXPECT_TRUE(PendingOn(2) == (Deletions{{books_.id, 9}}));
}

TEST_F(CatalogTest, ACommitOfUnknownOutcomeIsUndoneBeforeAnythingCountsOnItsFailure) {
  Must(CreateCollection(*catalog_, books_));
  const Job job = StartBuilding(JobKind::kImport);
  failing_ = true;
  EXPECT_TRUE(
      Fails(CommitJob(*catalog_, job, Install), Code::kIoError, "cannot write the catalog"));
  EXPECT_TRUE(PendingOn(2).empty());
  EXPECT_TRUE(Fails(catalog_->ConfirmStored(books_), Code::kIoError, "cannot write the catalog"));
  failing_ = false;
  Must(catalog_->ConfirmStored(books_));
  Reopen();
  EXPECT_TRUE(PendingOn(2) == (Deletions{{books_.id, 9}}));
  EXPECT_EQ(Must(catalog_->view()->Find("books"))->points(), 0);
}

TEST_F(CatalogTest, AJobThatWasPlannedBeforeAReshardIsRefused) {
  Must(CreateCollection(*catalog_, books_));
  Must(CommitJob(*catalog_, StartBuilding(JobKind::kReshard), [](Collection& edited) {
    edited.shards.pop_back();
    return Status();
  }));
  EXPECT_TRUE(Fails(Start(JobKind::kMove), Code::kUnavailable, "resharded"));
}

TEST_F(CatalogTest, AReplicaReturnsToANodeOnlyOnceThatHasDeletedItsOldOne) {
  Must(CreateCollection(*catalog_, books_));
  const auto place = [&](const Replica& replica) {
    return EditCollection(*catalog_, books_, [&](Collection& edited) {
      edited.shards[0].replicas = {replica};
      return Status();
    });
  };
  EXPECT_TRUE(Fails(place({1, false}), Code::kFailedPrecondition, "no replica in sync"));
  Must(place({3}));
  EXPECT_TRUE(Fails(place({1}), Code::kUnavailable, "yet to delete its old replica"));
  Must(ClearDeletions(*catalog_, 1, DueDeletions(*catalog_->view(), 1).records));
  EXPECT_TRUE(IsOk(place({1})));
}

TEST_F(CatalogTest, AnAliasKeepsItsNameAndItsCollection) {
  Must(CreateCollection(*catalog_, books_));
  Must(SetAlias(*catalog_, "live", "books"));
  Reopen();
  EXPECT_EQ(Must(catalog_->view()->Resolve("live"))->id, books_.id);
  EXPECT_TRUE(Fails(DropCollection(*catalog_, "books"), Code::kFailedPrecondition, "alias 'live'"));
  books_.name = "live";
  books_.provisional = true;
  EXPECT_TRUE(Fails(Start(JobKind::kImport), Code::kAlreadyExists, "alias"));
}

TEST_F(CatalogTest, ItsHistoryTellsAnAncestorFromAnotherBranch) {
  const CatalogVersion first = catalog_->view()->version();
  const Records old = catalog_->feed().Since({}).records;
  Must(CreateCollection(*catalog_, books_));
  const CatalogVersion later = catalog_->view()->version();
  Reopen();
  EXPECT_EQ(catalog_->view()->LineageOf(later), Lineage::kAncestor);

  const CatalogCopy old_copy = Must(CatalogCopy::Decode(old, CentroidRouter::Decode));
  EXPECT_EQ(old_copy.view->LineageOf(first), Lineage::kAncestor);
  EXPECT_EQ(old_copy.view->LineageOf(later), Lineage::kUnknown);
  ASSERT_TRUE(catalog_->NoteOutdated(catalog_->view()->cluster().term, "of a test"));
  Must(catalog_->Recover(&old_copy, 0));
  Reopen();
  EXPECT_TRUE(catalog_->view()->collections().empty());
  EXPECT_EQ(catalog_->view()->LineageOf(first), Lineage::kAncestor);
  EXPECT_EQ(catalog_->view()->LineageOf(later), Lineage::kAbandoned);
}

TEST_F(CatalogTest, AnOutdatedCatalogTakesNoWriteEvenAfterARestart) {
  ASSERT_TRUE(catalog_->NoteOutdated(catalog_->view()->cluster().term, "of a test"));
  Must(catalog_->StoreOutdated());
  Reopen();
  EXPECT_TRUE(
      Fails(CreateCollection(*catalog_, books_), Code::kFailedPrecondition, "recover-catalog"));
  Must(catalog_->Recover(nullptr, 0));
  EXPECT_TRUE(IsOk(CreateCollection(*catalog_, books_)));
}

TEST_F(CatalogTest, ItsFeedHasOnlyWhatHasChangedSinceACopyOfThisTerm) {
  Must(CreateCollection(*catalog_, books_));
  Must(SetAlias(*catalog_, "old", "books"));
  const CatalogVersion copy = catalog_->view()->version();
  Must(DropAlias(*catalog_, "old"));
  Must(SetAlias(*catalog_, "new", "books"));
  const CatalogUpdate update = catalog_->feed().Since(copy);
  EXPECT_FALSE(update.whole);
  EXPECT_THAT(update.records, testing::ElementsAre(testing::Key("!"), testing::Key("anew")));
  EXPECT_THAT(update.erased, testing::ElementsAre("aold"));
  Reopen();
  EXPECT_TRUE(catalog_->feed().Since(copy).records.contains("cbooks"));
}

class ForgetfulStore : public CatalogStore {
  Status Load(const db::Visitor& /*visit*/) override { return {}; }
  Status Write(const db::Changes& /*changes*/) override { return {}; }
};

TEST_F(CatalogTest, BoundsAliasesButStillSwitchesThem) {
  catalog_ = Must(Catalog::Open(std::make_unique<ForgetfulStore>(), CentroidRouter::Decode));
  Must(CreateCollection(*catalog_, books_));
  for (std::size_t i = 0; i < kMaxAliases; ++i)
    Must(SetAlias(*catalog_, std::to_string(i), "books"));
  EXPECT_TRUE(Fails(SetAlias(*catalog_, "more", "books"), Code::kLimitExceeded, "4096 aliases"));
  EXPECT_EQ(Must(SetAlias(*catalog_, "7", "books")), "books");
  EXPECT_EQ(catalog_->view()->AliasesOf("books").size(), kMaxAliases);
}

TEST_F(CatalogTest, BoundsEndedJobsAndShards) {
  Must(CreateCollection(*catalog_, books_));
  for (std::size_t i = 0; i < kMaxEndedJobs + 2; ++i) {
    Must(CommitJob(*catalog_, Must(Start(JobKind::kRebuild))));
  }
  EXPECT_EQ(catalog_->view()->jobs().size(), kMaxEndedJobs);
  EXPECT_EQ(catalog_->view()->jobs().begin()->first, 3);
  books_.name = "wide";
  books_.shards.resize(kMaxClusterShards);
  EXPECT_TRUE(
      Fails(CreateCollection(*catalog_, books_), Code::kLimitExceeded, "the limit is 16384"));
}

}  // namespace
}  // namespace gorgeous::coordinator
