#include <gmock/gmock.h>

#include "tests/cluster/points.h"

namespace gorgeous::test {
namespace {

// Half of its points are in segments, and half were just written.
class SearchOptionsTest : public testing::Test {
 protected:
  SearchOptionsTest() {
    Must(ImportPoints(
        client(), "c", LineConfig(3),
        {{0, 0, R"({"lang":"en","year":2019})"}, {2, 2, R"({"lang":"de","year":2021})"}, {4, 4}}));
    Must(Upsert(client(), "c",
                {{1, 1, R"({"lang":"en","year":2022})"},
                 {3, 3, R"({"lang":"\" or 1","year":2023})"},
                 {5, 4, R"({"lang":"de"})"}}));
  }

  Client& client() { return cluster_.client(); }
  Ids Found() { return IdsOf(Must(Nearest(client(), request_))); }

  Cluster cluster_{2};
  api::SearchRequest request_ = Near("c", 0);
};

TEST_F(SearchOptionsTest, FiltersFollowPayloadChangesInSearchCountAndDelete) {
  const api::Filter recent = FilterOf("year >= 2020 and lang in $in", R"({"in": ["en", "de"]})");
  request_.__set_filter(recent);
  EXPECT_EQ(Found(), (Ids{1, 2}));
  Must(SetPayloads(client(), "c", {2, 4}, {"", R"({"lang":"en","year":2020})"}));
  request_.__set_with_payloads(true);
  EXPECT_EQ(Must(Nearest(client(), request_)), (Points{{1, 1, R"({"lang":"en","year":2022})"},
                                                       {4, 16, R"({"lang":"en","year":2020})"}}));
  EXPECT_EQ(Must(CountMatching(client(), "c", recent)), 2);
  EXPECT_EQ(Must(DeleteMatching(client(), "c", recent)), 2);
  EXPECT_EQ(IdsOf(AllPoints(client(), "c")), (Ids{0, 2, 3, 5}));

  request_.__set_filter(FilterOf("lang == $typed", R"({"typed": "\" or 1"})"));
  EXPECT_EQ(Found(), Ids{3});
}

TEST_F(SearchOptionsTest, AFilterThatMatchesNothingIsEmptyTwice) {
  request_.__set_filter(FilterOf("year > 3000"));
  for (int round = 0; round < 2; ++round) {
    EXPECT_EQ(Found(), Ids());
    EXPECT_EQ(Must(CountMatching(client(), "c", request_.filter)), 0);
  }
}

TEST_F(SearchOptionsTest, AnOffsetAndAMaximumDistanceCutBothEnds) {
  request_.__set_k(2);
  request_.__set_offset(3);
  EXPECT_EQ(Found(), (Ids{3, 4}));
  request_.__set_max_distance(9);
  EXPECT_EQ(Found(), Ids{3});
  request_.__set_offset(9998);
  EXPECT_EQ(Found(), Ids());
}

TEST_F(SearchOptionsTest, LikeLeavesOutOnlyThePointItself) {
  request_.queries = {};
  request_.__set_k(2);
  request_.__set_like(ApiId(5));
  EXPECT_EQ(Must(Nearest(client(), request_)), (Points{{4, 0}, {3, 1}}));
  request_.__set_like(ApiId(4));
  EXPECT_EQ(Found(), (Ids{5, 3}));
  request_.__set_offset(1);
  request_.__set_with_payloads(true);
  EXPECT_EQ(Found(), (Ids{3, 2}));
  request_.__set_filter(FilterOf("year > 0"));  // The point itself does not pass.
  EXPECT_EQ(Found(), (Ids{2, 1}));
  Must(Delete(client(), "c", {4}));
  EXPECT_TRUE(Fails(client().Search(request_), Code::kNotFound, "'c' has no point with id 4"));
}

TEST(FilteredSearchTest, TwentyMatchesAmongTenThousandGiveTenHits) {
  constexpr Space kFilteredSpace{.dimension = 8};
  constexpr int kPoints = 10'000;
  Cluster cluster(2);
  Client& client = cluster.client();
  api::ImportBatchRequest batch;
  batch.job_id = Must(BeginImport(client, "c", Config(kFilteredSpace, 2)));
  batch.vectors = Pack(MakeVectors(kFilteredSpace, kPoints, 1), 8);
  batch.__isset.payloads = true;
  for (int i = 0; i < kPoints; ++i) batch.payloads.push_back(fmt::format(R"({{"n":{}}})", i % 500));
  Must(client.ImportBatch(batch));
  Must(client.FinishImport(batch.job_id));
  Must(client.WaitForJob(batch.job_id));

  api::SearchRequest request = Query("c", MakeVectors(kFilteredSpace, 20, 2), 8);
  request.__set_filter(FilterOf("n == 7"));
  const std::vector<Hits> found = HitsOf(Must(client.Search(request)));
  for (const Hits& hits : found) {
    EXPECT_EQ(hits.size(), 10);
    for (const Hit& hit : hits) EXPECT_EQ(hit.id % 500, 7);
  }
  request.__set_exact(true);
  EXPECT_GE(Recall(found, HitsOf(Must(client.Search(request)))), 0.95);
}

}  // namespace
}  // namespace gorgeous::test
