// Copying a replica from one store to another.

#include "shard/store/transfer.h"

#include <fstream>

#include "shard/store/check.h"
#include "tests/shard/store/store_fixture.h"

namespace gorgeous::test {
namespace {

class TransferTest : public testing::Test {
 protected:
  using Tamper = std::function<void(store::Stream, store::Piece&)>;

  TransferTest() {
    Points many = Consecutive(0, 300);
    for (auto& [id, value] : many) value.payload = R"({"a":")" + std::string(5000, 'a') + "\"}";
    Must(source_.Import(many));
    Must(source_.Remove({7}));
    store::LogEntry moved = source_.Entry({{8, {80}}});
    moved.migration_number = 3;
    moved.migrated = {0};
    Must(source_.Append(moved));
  }

  Status Copy(const Tamper& tamper = nullptr, const std::vector<store::Part>& nearby = {}) {
    const store::Snapshot snapshot = Must(source_.replica_->TakeSnapshot());
    store::Outline outline{.position = snapshot.position,
                           .migration_intents = snapshot.migration_intents};
    for (const store::Part& part : snapshot.view->parts)
      outline.segments.push_back(part.segment->entry());
    files_fetched_ = 0;
    const auto fetch = [&](store::Stream stream, std::size_t segment, const std::string& cursor) {
      files_fetched_ += stream == store::Stream::kIndexFile && cursor.empty() ? 1 : 0;
      store::Piece piece = Must(store::ReadPiece(*snapshot.view, stream, segment, cursor));
      if (tamper) tamper(stream, piece);
      return piece;
    };
    return store::CopySnapshot(target_.store_->storage(), *target_.replica_,
                               target_.replica_->position(), outline, fetch, nullptr, nearby);
  }

  static std::uint64_t Digest(const StoreFixture& side) {
    return Must(store::Check(*side.replica_, *side.replica_->view())).digest;
  }

  void ExpectEqual() {
    target_.Reopen();
    EXPECT_TRUE(Must(target_.Read()) == Must(source_.Read()));
    EXPECT_EQ(target_.replica_->position(), source_.replica_->position());
    EXPECT_EQ(target_.Problems(), std::vector<std::string>());
    EXPECT_EQ(Digest(target_), Digest(source_));
  }

  StoreFixture source_{IdType::kString};
  StoreFixture target_{IdType::kString};
  int files_fetched_ = 0;
};

TEST_F(TransferTest, ACopyHasEveryPointAndFollowsTheSameLog) {
  Must(Copy());
  ExpectEqual();
  EXPECT_EQ(Must(target_.replica_->TakeSnapshot()).migration_intents.keys,
            std::vector{source_.Key(8)});
  const store::LogEntry next = source_.Entry({{9, {90}}});
  Must(source_.Append(next));
  EXPECT_NE(Digest(target_), Digest(source_));
  Must(target_.Append(next));
  Must(target_.replica_->compactor().Flush({}));
  ExpectEqual();
}

TEST_F(TransferTest, ASecondCopyKeepsTheSegmentButNotWhatHadDiverged) {
  Must(Copy());
  Must(target_.Remove({1}));
  Must(target_.Upsert({{1000, {}}}));
  Must(target_.replica_->compactor().Flush({}));
  Must(source_.Remove({2}));
  Must(Copy());
  EXPECT_EQ(files_fetched_, 0);
  ExpectEqual();
  EXPECT_EQ(target_.Files().size(), 1);
}

TEST_F(TransferTest, AnOldSegmentIsCopiedWithItsRowTable) {
  source_.MakeSegmentOld();
  Must(Copy());
  ExpectEqual();
  EXPECT_NE(target_.replica_->view()->parts[0].segment->row_table(), nullptr);
}

TEST_F(TransferTest, ASegmentOfAnotherGenerationIsClonedUnlessItIsDamaged) {
  Must(Copy());
  const std::vector<store::Part> nearby = target_.replica_->view()->parts;
  const std::filesystem::path points = target_.Files(".pts")[0];
  target_.replica_ = Must(target_.store_->FindOrAdd({.generation = 1}, target_.schema_));
  Must(Copy(nullptr, nearby));
  EXPECT_EQ(files_fetched_, 0);
  EXPECT_EQ(Digest(target_), Digest(source_));

  std::fstream(points, std::ios::in | std::ios::out).seekp(4096 + 16) << "rot";
  target_.replica_ = Must(target_.store_->FindOrAdd({.generation = 2}, target_.schema_));
  EXPECT_TRUE(Fails(Copy(nullptr, nearby), Code::kCorruption, "page 1"));
  Must(Copy(nullptr, nearby));
  EXPECT_EQ(files_fetched_, 1);
  EXPECT_EQ(Digest(target_), Digest(source_));
}

TEST_F(TransferTest, ADamagedSegmentIsFetchedAgain) {
  Must(Copy());
  std::fstream(target_.Files()[0], std::ios::in | std::ios::out).seekp(4096 + 16) << "rot";
  EXPECT_TRUE(Fails(Copy(), Code::kCorruption, "page 1"));
  Must(Copy());
  ExpectEqual();
  std::filesystem::resize_file(target_.Files()[0], 100);
  target_.Reopen();
  Must(Copy());
  ExpectEqual();
  EXPECT_EQ(target_.Files().size(), 1);
}

TEST_F(TransferTest, ABadCopyOrOneThatAWriteOvertookChangesNothing) {
  const Tamper rot = [](store::Stream stream, store::Piece& piece) {
    if (stream == store::Stream::kIndexFile) piece.bytes.at(4096 + 16) ^= 1;
  };
  EXPECT_TRUE(Fails(Copy(rot), Code::kCorruption, "page 1"));
  const Tamper write = [&](store::Stream stream, store::Piece&) {
    if (stream == store::Stream::kMemtable) Must(target_.Upsert({{5, {50}}}));
  };
  EXPECT_TRUE(Fails(Copy(write), Code::kUnavailable, "changed meanwhile"));
  EXPECT_EQ(Must(target_.Read()), (PointMap{{5, {50}}}));
  EXPECT_EQ(target_.SegmentsWithRecords(), 0);
  EXPECT_TRUE(target_.Files().empty());
}

}  // namespace
}  // namespace gorgeous::test
