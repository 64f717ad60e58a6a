// The node's copy of the catalog.

#include <gmock/gmock.h>

#include "tests/shard/server/node_fixture.h"

namespace gorgeous::test {
namespace {

using testing::ElementsAre;
using Records = std::map<std::string, std::string>;

class CatalogCopyTest : public testing::Test, public TestNode {
 protected:
  static internal::StoreCatalogRequest Whole(const internal::CatalogVersion& version,
                                             Records records) {
    internal::StoreCatalogRequest request;
    request.__set_version(version);
    request.records = std::move(records);
    return request;
  }

  static internal::StoreCatalogRequest Changes(const internal::CatalogVersion& since,
                                               const internal::CatalogVersion& version,
                                               Records records,
                                               std::vector<std::string> erased = {}) {
    internal::StoreCatalogRequest request = Whole(version, std::move(records));
    request.__set_since(since);
    request.erased = std::move(erased);
    return request;
  }

  internal::StoreCatalogReply Store(const internal::StoreCatalogRequest& request) {
    return Must(Call<internal::StoreCatalogReply>("storeCatalog", request));
  }

  Records ReadAll(bool of_pieces = false) {
    Records all;
    internal::ReadCatalogRequest request;
    request.of_pieces = of_pieces;
    for (pages_ = 0;; ++pages_) {
      Records page = Must(Call<internal::ReadCatalogReply>("readCatalog", request)).records;
      if (page.empty()) return all;
      request.__set_after(page.rbegin()->first);
      all.merge(page);
    }
  }

  int pages_ = 0;
};

TEST_F(CatalogCopyTest, ChangesApplyOnlyToTheVersionThatTheyFollow) {
  EXPECT_EQ(Store(Changes(VersionOf(1, 1), VersionOf(1, 2), {{"x", ""}})).version, VersionOf(0, 0));
  Store(Whole(VersionOf(1, 3), {{"a", "1"}, {"b", "2"}}));
  EXPECT_EQ(Store(Changes(VersionOf(1, 4), VersionOf(1, 5), {{"x", ""}})).version, VersionOf(1, 3));
  EXPECT_EQ(Store(Changes(VersionOf(2, 3), VersionOf(2, 5), {{"x", ""}})).version, VersionOf(1, 3));
  EXPECT_EQ(Store(Changes(VersionOf(1, 2), VersionOf(1, 5), {{"c", "3"}}, {"a"})).version,
            VersionOf(1, 5));
  RestartAndJoin();
  EXPECT_EQ(NextHeartbeat().catalog, VersionOf(1, 5));
  EXPECT_EQ(ReadAll(), (Records{{"b", "2"}, {"c", "3"}}));
}

TEST_F(CatalogCopyTest, AWholeCatalogReplacesTheCopyUnlessItIsLate) {
  Store(Whole(VersionOf(1, 3), {{"a", "1"}}));
  Store(Whole(VersionOf(2, 4), {{"b", "2"}}));
  for (const auto& late : {VersionOf(2, 4), VersionOf(2, 3), VersionOf(1, 9)}) {
    EXPECT_EQ(Store(Whole(late, {{"x", ""}})).version, VersionOf(2, 4));
  }
  EXPECT_EQ(ReadAll(), (Records{{"b", "2"}}));
}

TEST_F(CatalogCopyTest, AWholeCatalogWaitsForItsPiecesAndErasesOthers) {
  internal::StoreCatalogRequest whole = Whole(VersionOf(1, 3), {{"a", "1"}});
  whole.piece_keys = {"q", "p"};
  whole.pieces = {{"p", "P"}};
  const internal::StoreCatalogReply refused = Store(whole);
  EXPECT_EQ(refused.version, VersionOf(0, 0));
  EXPECT_THAT(refused.missing_pieces, ElementsAre("q"));

  internal::StoreCatalogRequest pieces;
  pieces.pieces = {{"q", "Q"}, {"unused", "U"}};
  EXPECT_EQ(Store(pieces).version, VersionOf(0, 0));
  whole.pieces.clear();
  EXPECT_EQ(Store(whole).version, VersionOf(1, 3));
  EXPECT_EQ(ReadAll(), (Records{{"a", "1"}}));
  EXPECT_EQ(ReadAll(true), (Records{{"p", "P"}, {"q", "Q"}}));
}

TEST_F(CatalogCopyTest, ALargeCopyIsReadInPages) {
  Records records = {{"", "first"}, {"\xff\xff", "last"}};
  for (std::string key = "k"; key.size() < 4; key += '\0') records[key].assign(3 << 20, 'v');
  Store(Whole(VersionOf(1, 1), records));
  EXPECT_TRUE(ReadAll() == records);
  EXPECT_EQ(pages_, 2);
}

}  // namespace
}  // namespace gorgeous::test
