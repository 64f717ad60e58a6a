#include <limits>

#include "common/results/merged_results.h"
#include "coordinator/jobs/imported_keys.h"
#include "coordinator/jobs/row_splitter.h"
#include "coordinator/placement/budgets.h"
#include "coordinator/placement/partitioner.h"
#include "coordinator/query/admission.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::coordinator {
namespace {

using test::Fails;
using test::Must;

TEST(PartitionTest, TheHashIsFixedAndSpreadsStridedIds) {
  // SplitMix64's first output for the seed 0 is 0xe220a8397b1dcdaf.
  EXPECT_EQ(HashShardOfId(static_cast<std::int64_t>(0x9e3779b97f4a7c15), 1000),
            0xe220a8397b1dcdaf % 1000);
  std::vector<int> counts(4);
  for (std::int64_t i = 0; i < 40000; ++i) ++counts[HashShardOfId(i * 1024, 4)];
  for (const int count : counts) EXPECT_NEAR(count, 10000, 400);
}

TEST(PartitionTest, TheHashOfAStringIsFixed) {
  // XXH3's 64-bit hashes of these.
  for (const auto& [text, hash] : {std::pair<const char*, std::uint64_t>{"", 0x2d06800538d394c2},
                                   {"abc", 0x78af5f94892f3950}}) {
    EXPECT_EQ(HashShardOfKey(IdType::kString, text, 1'000'003),
              HashShardOfId(static_cast<std::int64_t>(hash), 1'000'003));
  }
  EXPECT_EQ(HashShardOfKey(IdType::kInt64, KeyOfNumber(-5), 1000), HashShardOfId(-5, 1000));
}

TEST(PartitionTest, ABudgetIsDividedByRowsWithoutOverflow) {
  using Numbers = std::vector<std::uint64_t>;
  EXPECT_EQ(DivideBudget(100, Numbers{1, 0, 2}), (Numbers{33, 0, 66}));
  EXPECT_EQ(DivideBudget(1ULL << 42, Numbers{3ULL << 30, 1ULL << 30}),
            (Numbers{3ULL << 40, 1ULL << 40}));
}

TEST(PartitionTest, WritesKeepToAJobsPartsOfABudgetUnlessOneIsTiny) {
  Collection collection{.budget = {.bytes = 100}};
  collection.shards = {{.budget_bytes = 30}, {.budget_bytes = 70}};
  EXPECT_EQ(BudgetForWrites(collection, 1).bytes, 70);
  collection.shards = {{.budget_bytes = 10}, {.budget_bytes = 90}};
  EXPECT_EQ(BudgetForWrites(collection, 0).bytes, 50);
  EXPECT_EQ(BudgetForWrites(collection, 1).bytes, 50);
  collection.budget = {.share = 0.3};
  EXPECT_EQ(BudgetForWrites(collection, 1), collection.budget);
}

TEST(MergedResultsTest, KeepsTheNearestAndOrdersTiesById) {
  MergedResults node(1, 3);
  node.Add(0, {{{-4, 1}, {2, 5}, {1, 7}}, 10, true});
  MergedResults merged(1, 3);
  merged.Add(0, {{{9, 1}, {3, 5}}, 5, false});
  const std::string packed = node.Pack();
  EXPECT_TRUE(Fails(merged.AddPacked(packed.substr(0, 30)), Code::kInternal, "malformed"));
  EXPECT_TRUE(Fails(merged.AddPacked(packed + "x"), Code::kInternal, "malformed"));
  Must(merged.AddPacked(packed));
  EXPECT_TRUE(merged.queries()[0].hits == (std::vector<Hit>{{-4, 1}, {9, 1}, {2, 5}}));
  EXPECT_EQ(merged.queries()[0].pages_read, 15);
  EXPECT_TRUE(merged.queries()[0].estimated);
}

TEST(MergedResultsTest, APointThatComesTwiceCountsOnce) {
  MergedResults merged(2, 3);
  merged.Add(0, {{{1, 1}, {2, 5}}});
  merged.Add(0, {{{2, 3}, {1, 4}, {3, 9}}});
  EXPECT_TRUE(merged.queries()[0].hits == (std::vector<Hit>{{1, 1}, {2, 3}, {3, 9}}));
  merged.Add(1, {.hits = {{0, 1}, {1, 5}}, .details = {{"a", ""}, {"b", ""}}});
  merged.Add(1, {.hits = {{0, 2}}, .details = {{"a", ""}}});
  EXPECT_EQ(merged.queries()[1].hits.size(), 2);
}

TEST(MergedResultsTest, DetailsFollowTheirHitsAndOrderTiesByKey) {
  MergedResults node(2, 3);
  node.Add(0, {.hits = {{1, 1}, {2, 5}}, .details = {{"b", "{}"}, {"é", ""}}});
  MergedResults merged(2, 3);
  merged.Add(0, {.hits = {{9, 1}, {8, 5}}, .details = {{"", ""}, {"z", R"({"a":1})"}}});
  const std::string packed = node.Pack();
  for (std::size_t size = 0; size < packed.size(); ++size) {
    EXPECT_TRUE(Fails(merged.AddPacked(packed.substr(0, size)), Code::kInternal, "malformed"));
  }
  Must(merged.AddPacked(packed));
  std::string seen;
  for (const auto& [key, payload, shard] : merged.queries()[0].details)
    seen.append(key).append(payload).append(";");
  EXPECT_EQ(seen, R"(;b{};z{"a":1};)");
  EXPECT_EQ(merged.queries()[0].hits.size(), 3);
  EXPECT_TRUE(merged.queries()[1].hits.empty());
}

TEST(MergedResultsTest, PlainHitsMergeWithThoseThatHavePayloads) {
  MergedResults merged(1, 2);
  merged.Add(0, {.hits = {{-1, 1}, {7, 1}}});
  merged.Add(0, {.hits = {{0, 1}}, .details = {{KeyOfNumber(3), "{}"}}});
  EXPECT_EQ(NumberOfKey(merged.queries()[0].details.at(0).key), -1);
  EXPECT_EQ(merged.queries()[0].details.at(1).payload, "{}");
}

TEST(AdmissionTest, BoundsCallsAndBytesUntilAPlaceIsGivenUp) {
  Admission admission("writes", 2, 100);
  Admission::Permit place = Must(admission.Admit({}, 500));
  EXPECT_TRUE(Fails(admission.Admit({}, 1), Code::kOverloaded, "100 bytes of writes"));
  place.reset();
  place = Must(admission.Admit({}, 60));
  const Admission::Permit second = Must(admission.Admit({}, 40));
  EXPECT_TRUE(Fails(admission.Admit({}, 0), Code::kOverloaded, "2 writes"));
}

TEST(AdmissionTest, AFloodOfOneClassLeavesRoomForOthersAndTheTotalIsBounded) {
  Admission admission("searches", 64, 0);
  std::vector<Admission::Permit> permits;
  const auto flood = [&](const Admission::Class& of) {
    const std::size_t before = permits.size();
    for (auto permit = admission.Admit(of, 0); permit.ok(); permit = admission.Admit(of, 0)) {
      permits.push_back(*std::move(permit));
    }
    return permits.size() - before;
  };
  EXPECT_EQ(flood({1, true}), 64);
  EXPECT_EQ(flood({1, false}), 32);
  EXPECT_EQ(flood({2, false}), 16);
  for (std::int64_t collection = 3; collection < 100; ++collection) flood({collection});
  EXPECT_LE(admission.calls(), 128);
  permits.clear();
  EXPECT_EQ(admission.calls(), 0);
}

TEST(ImportedKeysTest, CountsDistinctKeysInMemoryAndInItsScratchFile) {
  const test::TempDir folder;
  ImportedKeys keys(folder / "");
  const auto last = static_cast<std::int64_t>(ImportedKeys::kMaxHashesInMemory) + 9;
  std::vector<std::string> all = {KeyOfNumber(last)};
  for (std::int64_t id = 0; id <= last; ++id) all.push_back(KeyOfNumber(id));
  Must(keys.Add(all));
  std::unordered_set<std::uint64_t> changed;
  for (const std::int64_t id : {std::int64_t{0}, last - 1, last, last + 1}) {
    changed.insert(ImportedKeys::HashOf(KeyOfNumber(id)));
  }
  EXPECT_EQ(Must(keys.CountAmong(changed)), 3);
}

api::ImportBatchRequest Batch(std::int64_t first_row, const std::vector<float>& values) {
  api::ImportBatchRequest batch;
  batch.first_row = first_row;
  batch.vectors.dimension = 1;
  batch.vectors.data.assign(reinterpret_cast<const char*>(values.data()), 4 * values.size());
  return batch;
}

// Gives each piece of the batch to `sink`.
template <typename Sink>
Status Split(RowSplitter& splitter, const api::ImportBatchRequest& batch, const Sink& sink) {
  RETURN_IF_ERROR(splitter.Begin(batch));
  while (splitter.has_piece()) {
    ASSIGN_OR_RETURN(const std::vector<internal::Rows> piece, splitter.TakePiece());
    RETURN_IF_ERROR(sink(piece));
  }
  return {};
}

TEST(RowSplitterTest, ConvertsNumbersAndIgnoresARepeatedBatch) {
  RowSplitter splitter({1, ElementType::kUint8}, IdType::kInt64, 1, /*highest_id=*/6);
  std::vector<std::int64_t> ids;
  std::string vectors;
  const auto sink = [&](const std::vector<internal::Rows>& piece) {
    for (const std::string& key : piece[0].keys) ids.push_back(NumberOfKey(key));
    vectors += piece[0].vectors;
    return Status();
  };
  Must(Split(splitter, Batch(0, {'a', 'b'}), sink));
  Must(Split(splitter, Batch(0, {'a', 'b'}), sink));
  Must(Split(splitter, Batch(2, {'c'}), sink));
  EXPECT_EQ(vectors, "abc");
  EXPECT_EQ(ids, (std::vector<std::int64_t>{7, 8, 9}));
  EXPECT_TRUE(Fails(Split(splitter, Batch(9, {1}), sink), Code::kInvalidArgument, "next row is 3"));
  EXPECT_TRUE(
      Fails(Split(splitter, Batch(3, {1, 0.5}), sink), Code::kInvalidArgument, "row 4, column 0"));
}

TEST(RowSplitterTest, RefusesWhatRoundsToZeroAndIdsPastTheLast) {
  const auto sink = [](const auto&) { return Status(); };
  RowSplitter halves({1, ElementType::kFloat16, Metric::kCosine}, IdType::kInt64, 2, std::nullopt);
  EXPECT_TRUE(
      Fails(Split(halves, Batch(0, {1e-10F}), sink), Code::kInvalidArgument, "zero vector"));
  RowSplitter full({1}, IdType::kInt64, 2, std::numeric_limits<std::int64_t>::max());
  EXPECT_TRUE(Fails(Split(full, Batch(0, {1}), sink), Code::kLimitExceeded, "no id is left"));
}

TEST(RowSplitterTest, CutsABatchThatGrowsIntoBoundedPieces) {
  RowSplitter splitter({1}, IdType::kInt64, 2, std::nullopt);
  std::size_t pieces = 0;
  Must(Split(splitter, Batch(0, std::vector<float>(400000)), [&](const auto& piece) {
    EXPECT_LE(piece[0].keys.size() + piece[1].keys.size(), 65536);
    ++pieces;
    return Status();
  }));
  EXPECT_EQ(pieces, 7);
  EXPECT_EQ(splitter.rows_by_shard()[0] + splitter.rows_by_shard()[1], 400000);
}

TEST(RowSplitterTest, CountsKeysAndPayloadsTowardsAPiece) {
  RowSplitter splitter({1}, IdType::kString, 1, std::nullopt);
  api::ImportBatchRequest batch = Batch(0, std::vector<float>(100));
  batch.__isset.ids = batch.__isset.payloads = true;
  for (int i = 0; i < 100; ++i) {
    batch.ids.emplace_back().__set_text(std::to_string(i));
    batch.payloads.push_back(i == 0 ? "" : R"({"a":")" + std::string(65000, 'a') + "\"}");
  }
  std::vector<std::size_t> sizes;
  Must(Split(splitter, batch, [&](const auto& piece) {
    EXPECT_EQ(piece[0].payloads.size(), piece[0].keys.size());
    sizes.push_back(piece[0].keys.size());
    return Status();
  }));
  EXPECT_EQ(sizes, (std::vector<std::size_t>{66, 34}));
}

}  // namespace
}  // namespace gorgeous::coordinator
