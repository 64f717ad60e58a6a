#include "thrift/packed_results.h"

#include <gmock/gmock.h>

#include "tests/cluster/points.h"

namespace gorgeous::test {
namespace {

// Searches in both forms, expects the same answer, and returns it.
api::SearchReply SearchBothWays(Client& client, api::SearchRequest request) {
  api::SearchReply plain = Must(client.Search(request));
  const api::SearchReply packed = Must(client.SearchPacked(request));
  EXPECT_THAT(packed.results, testing::IsEmpty());
  EXPECT_EQ(Must(PackedResults::Of(packed.packed_results)).Unpack(), plain.results);
  EXPECT_EQ(packed.failures.size(), plain.failures.size());
  request.__set_pack_results(true);
  EXPECT_EQ(Must(client.Search(request)).results, plain.results);
  return plain;
}

TEST(PackedReplies, AgreeWithPlainOnesForEveryOption) {
  Cluster cluster(2);
  Client& client = cluster.client();
  const auto search = [&](const api::SearchRequest& request) {
    return SearchBothWays(client, request).results;
  };
  const std::vector<std::pair<std::string, Ids>> collections = {
      {"numbers", {INT64_MIN, -1, 0, 7, 8, 9, 10, INT64_MAX}},
      {"strings", {"", "a", "bé", "c", "d", "e", "f", std::string(1024, 'z')}}};
  for (const auto& [name, ids] : collections) {
    SCOPED_TRACE(name);
    Points points;
    for (const Id& id : ids) {
      const std::size_t n = points.size();
      points.push_back({id, static_cast<float>(n), n % 2 ? fmt::format(R"({{"n":{}}})", n) : ""});
    }
    const auto id_type = name == "strings" ? api::IdType::STRING : api::IdType::INT64;
    Must(client.CreateCollection(name, LineConfig(4, id_type)));
    Must(Upsert(client, name, points));

    api::SearchRequest request = Query(name, std::vector<float>{0, 100, 7}, 1);
    EXPECT_EQ(search(request).at(2).hits.at(0).id, ApiId(ids[7]));
    request.__set_with_payloads(true);
    EXPECT_EQ(search(request).at(0).hits.at(1).payload, R"({"n":1})");
    request.__set_offset(2);
    request.__set_k(3);
    request.__set_max_distance(50);
    const std::vector<api::QueryResult> cut = search(request);
    EXPECT_EQ(cut.at(0).hits.size(), 3);
    EXPECT_EQ(cut.at(1).hits.size(), 0);
    EXPECT_THAT(cut.at(1).shards_searched, testing::ElementsAre(0, 1, 2, 3));
    request.queries = {};
    request.__set_like(ApiId(ids[0]));
    EXPECT_EQ(search(request).at(0).hits.at(0).id, ApiId(ids[3]));
  }

  api::SearchRequest nothing = Near("numbers", 0);
  nothing.__set_filter(FilterOf("n > 100"));
  EXPECT_EQ(search(nothing).at(0).hits.size(), 0);
  EXPECT_EQ(search(Query("strings", std::vector<float>(kMaxQueriesPerSearch + 1, 1), 1)).size(),
            kMaxQueriesPerSearch + 1);

  Must(client.CreateCollection("tiny", LineConfig(1)));
  Must(Upsert(client, "tiny", {{1, 1e-30F}, {2, 2e-30F}}));
  EXPECT_TRUE(
      Fails(client.SearchPacked(Near("tiny", 3e-30F)), Code::kInvalidArgument, "underflow"));

  cluster.NodeOfShard("numbers", 0).process().Kill();
  api::SearchRequest partial = Near("numbers", 0);
  partial.__set_allow_partial(true);
  const api::SearchReply reply = SearchBothWays(client, partial);
  EXPECT_TRUE(reply.results.at(0).is_partial);
  EXPECT_EQ(reply.results[0].shards_searched.size() + reply.failures.size(), 4);
}

TEST(PackedReplies, CarryEstimatesAndPages) {
  constexpr Space kPackedSpace{.dimension = 64};
  Cluster cluster(1);
  Client& client = cluster.client();
  Must(Import(client, "c", Config(kPackedSpace, 1), MakeVectors(kPackedSpace, 5000, 1)));
  api::SearchRequest request = Query("c", MakeVectors(kPackedSpace, 8, 2), 64);
  request.__set_estimate_distances(true);
  const api::SearchReply plain = Must(client.Search(request));
  const api::SearchReply reply = Must(client.SearchPacked(request));
  const PackedResults packed = Must(PackedResults::Of(reply.packed_results));
  ASSERT_EQ(packed.queries(), 8);
  for (std::size_t query = 0; query < 8; ++query)
    EXPECT_EQ(packed.estimated(query), plain.results[query].estimated);
  EXPECT_TRUE(packed.estimated(0));
  request.__set_estimate_distances(false);
  EXPECT_GT(TotalsOf(Must(client.SearchPacked(request))).pages_read, 0);
}

}  // namespace
}  // namespace gorgeous::test
