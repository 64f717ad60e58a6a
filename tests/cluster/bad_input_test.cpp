#include <gmock/gmock.h>

#include <cmath>
#include <limits>

#include "common/rpc/codec.h"
#include "tests/cluster/points.h"
#include "tests/common/rpc/raw_connection.h"
#include "thrift/api_limits.h"

namespace gorgeous::test {
namespace {

using testing::HasSubstr;

constexpr Space kSmallSpace{4, ElementType::kFloat32, Metric::kCosine};

// Whatever a test throws at the cluster, it must end up as it began.
class BadInputTest : public testing::Test {
 protected:
  void SetUp() override {
    Must(Import(client(), "c", config_, rows_));
    files_ = cluster_.Files();
  }

  void TearDown() override {
    EXPECT_EQ(Must(client().ListCollections()).size(), 1);
    EXPECT_EQ(Must(client().CountPoints("c")), 200);
    EXPECT_EQ(cluster_.Files(), files_);
    EXPECT_EQ(Must(client().ClusterStatus()).running_jobs, 0);
    EXPECT_TRUE(IsOk(client().Search(Query("c", one_, 4))));
  }

  Client& client() { return cluster_.client(); }

  // Without the client's own checks and splitting.
  Status CallRaw(const char* method, const rpc::Struct& request) {
    const RawConnection connection(cluster_.coordinator().port());
    connection.Send(Must(rpc::EncodeCall({.method = method}, request, 2 * kMaxFrameBytes)));
    api::DropCollectionReply ignored;
    return rpc::DecodeReply(connection.ReceiveMessage(), ignored);
  }

  Status Search(const std::function<void(api::SearchRequest&)>& change) {
    api::SearchRequest request = Query("c", one_, 4);
    change(request);
    return CallRaw("search", request);
  }

  Cluster cluster_{2};
  const api::CollectionConfig config_ = Config(kSmallSpace, 2);
  const std::vector<float> rows_ = MakeVectors(kSmallSpace, 200, 1);
  const std::vector<float> one_ = {1, 2, 3, 4};
  std::vector<std::string> files_;
};

TEST_F(BadInputTest, Searches) {
  using Request = api::SearchRequest;
  const Code invalid = Code::kInvalidArgument;
  const Code limit = Code::kLimitExceeded;
  EXPECT_TRUE(
      Fails(Search([](Request& r) { r.collection = "no\npe"; }), Code::kNotFound, "'no\\x0ape'"));
  EXPECT_TRUE(Fails(Search([](Request& r) { r.queries.dimension = 2; }), invalid,
                    "dimension 2, but the collection has dimension 4"));
  EXPECT_TRUE(Fails(Search([](Request& r) { r.queries.data.pop_back(); }), invalid, "truncated"));
  EXPECT_TRUE(
      Fails(Search([](Request& r) { r.queries.data.clear(); }), invalid, "number of queries"));
  EXPECT_TRUE(Fails(Search([](Request& r) { r.queries.data.append(16, '\0'); }), invalid,
                    "query 1 is a zero vector"));
  EXPECT_TRUE(Fails(Search([](Request& r) {
                      r.queries = Pack(std::vector<float>{1, NAN, 1, 1}, 4);
                    }),
                    invalid, "query 0, column 1: the value is NaN"));
  EXPECT_TRUE(Fails(Search([](Request& r) { r.__set_k(std::numeric_limits<int>::max()); }), limit,
                    "k is 2147483647, but the limit is 10000"));
  EXPECT_TRUE(Fails(Search([](Request& r) { r.__set_k(0); }), invalid, "k is 0"));
  EXPECT_TRUE(Fails(Search([](Request& r) { r.__set_queue_size(100001); }), limit, "queue size"));
  EXPECT_TRUE(
      Fails(Search([](Request& r) { r.__set_target_recall(NAN); }), invalid, "target recall"));
  EXPECT_TRUE(Fails(Search([](Request& r) { r.__set_timeout_ms(-1); }), invalid, "timeout_ms"));
  EXPECT_TRUE(
      Fails(Search([](Request& r) { r.__isset.queue_size = r.__isset.exact = r.exact = true; }),
            invalid, "only one of"));
  EXPECT_TRUE(
      Fails(Search([](Request& r) { r.queries.data.resize(16 * 4097, 'A'); }), limit, "4096"));
}

TEST_F(BadInputTest, SearchOptions) {
  using Request = api::SearchRequest;
  const Code invalid = Code::kInvalidArgument;
  EXPECT_TRUE(Fails(Search([](Request& r) { r.__set_offset(-1); }), invalid, "offset is -1"));
  EXPECT_TRUE(Fails(Search([](Request& r) { r.__set_offset(std::numeric_limits<int>::max()); }),
                    Code::kLimitExceeded, "k plus the offset is 2147483657"));
  EXPECT_TRUE(Fails(Search([](Request& r) { r.__set_max_distance(NAN); }), invalid, "NaN"));
  EXPECT_TRUE(
      Fails(Search([](Request& r) { r.__set_filter(FilterOf("a ==")); }), invalid, "filter"));
  EXPECT_TRUE(Fails(Search([](Request& r) { r.__set_like(ApiId(1)); }), invalid, "either queries"));
  const auto like = [](const Id& id, int k) {
    return [id, k](Request& request) {
      request.queries = {};
      request.__set_like(ApiId(id));
      request.__set_k(k);
    };
  };
  EXPECT_TRUE(Fails(Search(like("1", 1)), invalid, "its id is text"));
  EXPECT_TRUE(Fails(Search(like(1, 10000)), Code::kLimitExceeded, "is 10001"));
}

TEST_F(BadInputTest, ABatchWithOneBadPointIsRefusedWhole) {
  using Request = api::UpsertPointsRequest;
  const Code invalid = Code::kInvalidArgument;
  const auto upsert = [&](const std::function<void(Request&)>& change) {
    Request request;
    request.collection = "c";
    for (int i = 0; i < 1000; ++i) request.points.ids.push_back(ApiId(5000 + i));
    request.points.__set_vectors(Pack(MakeVectors(kSmallSpace, 1000, 2), 4));
    request.points.__set_payloads(std::vector<std::string>(1000));
    change(request);
    return CallRaw("upsertPoints", request);
  };
  EXPECT_TRUE(
      Fails(upsert([](Request& r) { r.points.vectors.data.replace(16 * 700 + 12, 4, 4, '\xff'); }),
            invalid, "point 700 (id 5700): row 700, column 3: the value is NaN"));
  EXPECT_TRUE(Fails(upsert([](Request& r) { r.points.vectors.data.replace(16, 16, 16, '\0'); }),
                    invalid, "point 1 (id 5001): row 1 is a zero vector"));
  EXPECT_TRUE(Fails(upsert([](Request& r) { r.points.payloads[999] = "[1]"; }), invalid,
                    "point 999 (id 5999): its payload"));
  EXPECT_TRUE(Fails(
      upsert([](Request& r) { r.points.payloads[2] = "{\"" + std::string(65536, 'a') + "\":1}"; }),
      Code::kLimitExceeded, "point 2 (id 5002): its payload"));
  EXPECT_TRUE(Fails(upsert([](Request& r) { r.points.ids[5] = ApiId("5"); }), invalid,
                    "point 5: its id is text"));
  EXPECT_TRUE(Fails(upsert([](Request& r) { r.points.ids[6] = {}; }), invalid,
                    "point 6: its id has no number"));
  EXPECT_TRUE(Fails(upsert([](Request& r) { r.points.payloads.pop_back(); }), invalid,
                    "1000 ids but 999 payloads"));
  EXPECT_TRUE(Fails(upsert([](Request& r) { r.points.__isset.vectors = false; }), invalid,
                    "1000 ids but 0 vectors"));
  EXPECT_TRUE(
      Fails(upsert([](Request& r) { r.points.vectors.dimension = 2; }), invalid, "dimension 2"));
  EXPECT_TRUE(Fails(upsert([](Request& r) { r.points.ids.resize(kMaxPointsPerRequest + 1); }),
                    Code::kLimitExceeded, "16384"));
  EXPECT_TRUE(Fails(upsert([](Request& r) { r.__set_timeout_ms(0); }), invalid, "timeout_ms"));
  EXPECT_TRUE(Fails(upsert([](Request& r) { r.collection = "d"; }), Code::kNotFound, "'d'"));

  EXPECT_TRUE(Fails(SetPayloads(client(), "c", {1, 2}, {"{}", "{"}), invalid, "point 1 (id 2)"));
  EXPECT_EQ(Must(client().GetPoints(GetOf("c", {1}))).payloads.at(0), "");
  EXPECT_TRUE(Fails(Delete(client(), "c", {1, "2"}), invalid, "point 1: its id is text"));
}

TEST_F(BadInputTest, DeletesAndReads) {
  const Code invalid = Code::kInvalidArgument;
  api::DeletePointsRequest remove;
  remove.collection = "c";
  EXPECT_TRUE(Fails(CallRaw("deletePoints", remove), invalid, "either ids or a filter"));
  remove.__isset.ids = remove.__isset.filter = true;
  EXPECT_TRUE(Fails(CallRaw("deletePoints", remove), invalid, "either ids or a filter"));
  for (const char* expression : {"", "a = 1", "a == $unset"}) {
    EXPECT_TRUE(Fails(DeleteMatching(client(), "c", FilterOf(expression)), invalid, "filter"));
    EXPECT_TRUE(Fails(CountMatching(client(), "c", FilterOf(expression)), invalid, "filter"));
  }
  EXPECT_TRUE(Fails(Get(client(), "c", {"1"}), invalid, "point 0: its id is text"));
  EXPECT_TRUE(Fails(client().ScrollPoints(ScrollOf("c", 0)), invalid, "limit is 0"));
  EXPECT_TRUE(Fails(client().ScrollPoints(ScrollOf("c", 16385)), Code::kLimitExceeded, "16384"));
  api::ScrollPointsRequest scroll = ScrollOf("c", 1);
  scroll.__set_after(ApiId("1"));
  EXPECT_TRUE(Fails(client().ScrollPoints(scroll), invalid, "its id is text"));
}

TEST_F(BadInputTest, BatchesThatGrowPastAFrame) {
  Must(client().CreateCollection("wide", Config({16384}, 1)));
  api::UpsertPointsRequest upsert;
  upsert.collection = "wide";
  upsert.points.ids.assign(250, ApiId(1));
  upsert.points.__isset.vectors = true;
  upsert.points.vectors.dimension = 16384;
  upsert.points.vectors.__set_element_type(api::ElementType::UINT8);
  upsert.points.vectors.data.resize(std::size_t{250} * 16384);
  EXPECT_TRUE(Fails(CallRaw("upsertPoints", upsert), Code::kLimitExceeded, "bytes as stored"));

  upsert.points.ids.resize(1);
  upsert.points.vectors.data.resize(16384);
  Must(client().UpsertPoints(upsert));
  EXPECT_TRUE(Fails(CallRaw("getPoints", GetOf("wide", Ids(16384, 1))), Code::kLimitExceeded,
                    "ask for fewer points"));
  Must(client().DropCollection("wide"));
}

TEST_F(BadInputTest, ImportsOfStringIdsAndPayloads) {
  const Code invalid = Code::kInvalidArgument;
  const api::CollectionConfig texts = LineConfig(2, api::IdType::STRING);
  EXPECT_TRUE(Fails(Import(client(), "new", texts, one_), invalid, "row 0: it has no id"));
  EXPECT_TRUE(Fails(ImportPoints(client(), "new", texts, {{"a", 1}, {2, 1}}), invalid,
                    "row 1: its id is a number"));
  EXPECT_TRUE(Fails(ImportPoints(client(), "new", texts, {{"\xff", 1}}), invalid, "row 0: its id"));
  EXPECT_TRUE(Fails(ImportPoints(client(), "new", LineConfig(2), {{1, 1}, {7, 1, "7"}}), invalid,
                    "row 1 (id 7): its payload"));
  api::CollectionConfig other = config_;
  other.__set_id_type(api::IdType::STRING);
  EXPECT_TRUE(Fails(BeginImport(client(), "c", other), invalid, "id type int64, not string"));
}

TEST_F(BadInputTest, Frames) {
  EXPECT_TRUE(Fails(Search([](auto& r) { r.queries.data.resize(kMaxFrameBytes); }),
                    Code::kLimitExceeded, "the limit is 16384000"));
  const auto ask_too_much = [](api::SearchRequest& request) {
    request.queries.data.resize(16 * 3035, 'A');
    request.__set_k(200);
  };
  EXPECT_TRUE(Fails(Search(ask_too_much), Code::kLimitExceeded, "past the frame limit"));
  for (const std::uint16_t port : {cluster_.coordinator().port(), cluster_.node(0).port()}) {
    const RawConnection connection(port);
    connection.Send(Framed("not thrift"));
    EXPECT_THAT(connection.ReceiveMessage(), HasSubstr("malformed frame"));
    connection.Send("GET / HTTP/1.1\r\n\r\n");
    EXPECT_THAT(connection.ReceiveMessage(), HasSubstr("speaks framed Thrift"));
  }
}

TEST_F(BadInputTest, Imports) {
  const Code invalid = Code::kInvalidArgument;
  for (const char* name : {"c", "new"}) {
    std::vector<float> rows = MakeVectors(kSmallSpace, 1000, 2);
    rows[4 * 700 + 3] = INFINITY;
    EXPECT_TRUE(Fails(Import(client(), name, config_, rows), invalid, "row 700, column 3"));
    EXPECT_TRUE(
        Fails(Import(client(), name, config_, std::vector<float>(4)), invalid, "row 0 is a zero"));

    api::ImportBatchRequest batch;
    batch.job_id = Must(BeginImport(client(), name, config_));
    batch.vectors = Pack(one_, 4);
    Must(client().ImportBatch(batch));
    batch.first_row = 1;
    batch.vectors.data.pop_back();
    EXPECT_TRUE(Fails(CallRaw("importBatch", batch), invalid, "truncated"));
    EXPECT_TRUE(Fails(client().FinishImport(batch.job_id), invalid, "truncated"));
    EXPECT_EQ(Must(client().GetJob(batch.job_id)).state, api::JobState::FAILED);
  }
  EXPECT_TRUE(Fails(BeginImport(client(), "c", Config({8}, 2)), invalid, "dimension 4, not 8"));
  EXPECT_TRUE(Fails(client().FinishImport(999), Code::kNotFound, "job 999"));

  api::CollectionConfig tight = config_;
  tight.__isset.memory = true;
  tight.memory.__set_size_bytes(199);
  EXPECT_TRUE(
      Fails(StartImport(client(), "new", tight, rows_), invalid, "the minimum is 200 bytes"));
  api::BeginImportRequest early;
  early.collection = "new";
  early.__set_create_config(tight);
  early.__set_expected_rows(200);
  EXPECT_TRUE(Fails(client().BeginImport(early), invalid, "the minimum is 200 bytes"));

  cluster_.NodeOfShard("c", 1).process().Kill();
  EXPECT_TRUE(Fails(BeginImport(client(), "c", config_), Code::kUnavailable, "shard 1, on node"));
  cluster_.Heal();
}

TEST_F(BadInputTest, CollectionsAndRebuilds) {
  const Code invalid = Code::kInvalidArgument;
  for (const std::string& name :
       std::vector<std::string>{"", "../up", "a b", std::string(129, 'a')}) {
    EXPECT_TRUE(Fails(client().CreateCollection(name, config_), invalid, "not a collection name"));
  }
  EXPECT_TRUE(Fails(client().CreateCollection("c", config_), Code::kAlreadyExists, "'c'"));
  EXPECT_TRUE(Fails(client().CreateCollection("d", Config({16385}, 1)), invalid, "16384"));
  EXPECT_TRUE(Fails(client().CreateCollection("d", Config(kSmallSpace, 1025)), Code::kLimitExceeded,
                    "1024"));
  EXPECT_TRUE(
      Fails(client().CreateCollection("d", Config({4, ElementType{99}}, 1)), invalid, "type 99"));
  EXPECT_TRUE(Fails(client().DropCollection("d"), Code::kNotFound, "'d'"));

  api::RebuildRequest rebuild = RebuildOf("c");
  rebuild.__isset.memory = true;
  rebuild.memory.__set_share(0.001);
  EXPECT_TRUE(Fails(client().Rebuild(rebuild), invalid, "the minimum is"));
  rebuild = RebuildOf("c");
  rebuild.__set_shard(2);
  EXPECT_TRUE(Fails(client().Rebuild(rebuild), Code::kNotFound, "no shard 2"));
}

}  // namespace
}  // namespace gorgeous::test
