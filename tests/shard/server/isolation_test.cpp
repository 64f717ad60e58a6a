// Tests that a node stops work that nobody waits for, and that one collection's slow calls or one
// shard's damage harm no other.

#include <gmock/gmock.h>

#include <filesystem>
#include <fstream>
#include <list>
#include <random>

#include "common/points/point_key.h"
#include "common/results/merged_results.h"
#include "tests/common/rpc/raw_connection.h"
#include "tests/shard/server/node_fixture.h"
#include "thrift/api_limits.h"
#include "thrift/shard_limits.h"

namespace gorgeous::test {
namespace {

class IsolationTest : public testing::Test, public TestNode {
 protected:
  static constexpr std::int64_t kSlow = 100;
  // A slow request names its shard this often, so that it would run for many minutes.
  static constexpr int kRepeats = 1000;
  static constexpr int kSlowPoints = 200;

  static std::string BytesOf(float x) { return {reinterpret_cast<const char*>(&x), sizeof(x)}; }

  // Makes an active replica of the points from `first` on, which lie at their ids.
  void Fill(std::int64_t collection, int shard, int first, int step,
            const std::vector<std::string>& payloads) {
    internal::AppendRequest request = Writes(1, 1);
    request.collection_id = collection;
    request.version.shard = shard;
    request.__set_activate_at(At(1));
    internal::Rows& rows = request.entries[0].upserts = {};
    rows.payloads = payloads;
    for (int id = first; rows.keys.size() < payloads.size(); id += step) {
      rows.keys.push_back(KeyOfNumber(id));
      rows.vectors += BytesOf(static_cast<float>(id));
    }
    ASSERT_TRUE(Must(Append(request)).active);
  }

  // The points stay in the memtable, where no filter's result is cached.
  void FillSlow(std::int64_t collection) {
    std::string payload = R"({"n":[0)";
    for (int i = 1; i < 2000; ++i) payload += fmt::format(",{}", i);
    Fill(collection, 0, 0, 1, std::vector(kSlowPoints, payload + "]}"));
  }

  static api::Filter FilterOf(const std::string& expression) {
    api::Filter filter;
    filter.expression = expression;
    return filter;
  }

  static internal::SearchShardsRequest SearchOf(std::int64_t collection, int k) {
    internal::SearchShardsRequest request;
    request.collection_id = collection;
    request.shards.emplace_back();
    request.queries.dimension = 1;
    request.queries.data = BytesOf(0);
    request.k = k;
    request.target_recall = 0.95;
    return request;
  }

  static internal::ReadPointsRequest GetOf(std::int64_t collection, int id) {
    internal::ReadPointsRequest request;
    request.collection_id = collection;
    request.shards.emplace_back();
    request.keys = {KeyOfNumber(id)};
    return request;
  }

  static std::vector<std::int64_t> IdsOf(const internal::SearchShardsReply& reply) {
    MergedResults results(1, kMaxK);
    Must(results.AddPacked(reply.results));
    std::vector<std::int64_t> ids;
    for (const Hit& hit : results.queries()[0].hits) ids.push_back(hit.id);
    return ids;
  }

  // Calls send(method, request, an empty reply) for each kind of request that takes a filter.
  template <typename Send>
  static void ForEachSlowRequest(std::int64_t collection, Send send) {
    std::string expression = "n == -1";
    for (int i = 2; i <= 150; ++i) expression += fmt::format(" or n == -{}", i);
    const auto slowed = [&](auto request) {
      request.collection_id = collection;
      request.shards.resize(kRepeats);
      request.__set_filter(FilterOf(expression));
      return request;
    };
    internal::ListKeysRequest listing;
    listing.limit = 1;
    internal::ReadPointsRequest reading;
    reading.keys.assign(kSlowPoints, KeyOfNumber(0));
    send("countShards", slowed(internal::CountShardsRequest()), internal::CountShardsReply());
    send("listKeys", slowed(listing), internal::ListKeysReply());
    send("readPoints", slowed(reading), internal::ReadPointsReply());
    send("searchShards", slowed(SearchOf(collection, 1)), internal::SearchShardsReply());
  }

  std::uint16_t port() const { return Must(rpc::ParseAddress(address())).port; }

  int RequestsInHand() const {
    const RawConnection connection(port() + 1);
    connection.Send("GET /metrics HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n");
    const std::string metrics = connection.Receive(1 << 20);
    const std::string name = "\ngorgeous_requests_in_hand ";
    return std::stoi(metrics.substr(metrics.find(name) + name.size()));
  }

  // Flips a byte in the first page of rows of each point file that is larger than `least_bytes`.
  void DamagePayloads(std::uintmax_t least_bytes) const {
    for (const auto& file : std::filesystem::directory_iterator(folder_ / "segments")) {
      if (file.path().extension() != ".pts" || file.file_size() <= least_bytes) continue;
      std::fstream(file.path(), std::ios::in | std::ios::out | std::ios::binary).seekp(4096 + 100)
          << "rot";
    }
  }
};

TEST_F(IsolationTest, SlowFiltersStopAtTheirDeadline) {
  FillSlow(kSlow);
  envelope_.timeout_ms = 100;
  // The test itself waits far longer, so these errors are the node's.
  ForEachSlowRequest(kSlow, [&]<typename Reply>(const char* method, const auto& request, Reply) {
    const Result<Reply> reply = Call<Reply>(method, request);
    if constexpr (std::is_same_v<Reply, internal::SearchShardsReply>) {
      if (reply.ok()) {
        ASSERT_EQ(reply->failures.size(), 1);
        EXPECT_THAT(reply->failures[0].message, testing::HasSubstr("ran past its deadline"));
        return;
      }
    }
    EXPECT_TRUE(Fails(reply, Code::kDeadlineExceeded, "give it a longer timeout")) << method;
  });
}

TEST_F(IsolationTest, OtherCallsGoOnBesideSlowFiltersWhichStopWhenTheirConnectionsClose) {
  Fill(kCollection, 0, 1, 1, std::vector<std::string>(3, R"({"a":1})"));
  std::list<RawConnection> connections;
  for (const std::int64_t collection : {kSlow, kSlow + 1, kSlow + 2}) {
    FillSlow(collection);
    for (int i = 0; i < 4; ++i) {
      ForEachSlowRequest(collection, [&](const char* method, auto request, auto) {
        request.envelope = envelope_;
        request.envelope.timeout_ms = kMaxSearchTimeoutMs;
        connections.emplace_back(port()).Send(
            Must(rpc::EncodeCall({.method = method}, request, kMaxInternalFrameBytes)));
      });
    }
  }
  Await([&] { return RequestsInHand() == std::ssize(connections); });

  internal::AppendRequest writes = Writes(2, 2);
  writes.entries[0].removals = {KeyOfNumber(1)};
  EXPECT_EQ(Must(Append(writes)).position.sequence, 2);
  internal::SearchShardsRequest search = SearchOf(kCollection, 5);
  EXPECT_THAT(IdsOf(Must(Call<internal::SearchShardsReply>("searchShards", search))),
              testing::ElementsAre(2, 3));
  // The quiet collection's filters get a thread too.
  search.__set_filter(FilterOf("a == 1"));
  EXPECT_THAT(IdsOf(Must(Call<internal::SearchShardsReply>("searchShards", search))),
              testing::ElementsAre(3));
  internal::ReadPointsRequest filtered = GetOf(kCollection, 3);
  filtered.__set_filter(search.filter);
  // So do the cheap calls of a collection whose filters wait.
  for (const auto& get : {GetOf(kCollection, 3), filtered, GetOf(kSlow, 3)}) {
    EXPECT_EQ(Must(Call<internal::ReadPointsReply>("readPoints", get)).rows.keys, get.keys);
  }
  EXPECT_GE(RequestsInHand(), std::ssize(connections));

  connections.clear();
  Await([&] { return RequestsInHand() == 0; });
}

TEST_F(IsolationTest, ARequestWhoseTimeRanOutInTheQueueDoesNothingButCloseASnapshot) {
  Fill(kCollection, 0, 1, 1, {""});
  internal::OpenSnapshotRequest open;
  open.collection_id = kCollection;
  internal::ReadSnapshotRequest read;
  read.snapshot_id = Must(Call<internal::OpenSnapshotReply>("openSnapshot", open)).snapshot_id;
  internal::CheckSnapshotRequest check;
  check.snapshot_id = Must(Call<internal::OpenSnapshotReply>("openSnapshot", open)).snapshot_id;
  check.config = Config();
  internal::CloseSnapshotRequest close;
  close.snapshot_id = read.snapshot_id;

  const std::int32_t timeout_ms = std::exchange(envelope_.timeout_ms, 0);
  for (const Status& outcome :
       {Append(Writes(2, 2)).status(), Count().status(), Delete(false),
        Call<internal::ReadSnapshotReply>("readSnapshot", read).status(),
        Call<internal::CheckSnapshotReply>("checkSnapshot", check).status(),
        Call<api::CheckServerReply>("checkNode", internal::CheckNodeRequest()).status()}) {
    EXPECT_TRUE(Fails(outcome, Code::kDeadlineExceeded, "ran past its deadline"));
  }
  EXPECT_TRUE(IsOk(Call<internal::CloseSnapshotReply>("closeSnapshot", close)));
  envelope_.timeout_ms = timeout_ms;
  EXPECT_EQ(Must(Count()), 1);
}

TEST_F(IsolationTest, OneFlippedByteInAPointFileFailsOnlyItsShard) {
  constexpr int kShards = 4;
  constexpr int kDamaged = 2;
  constexpr int kHits = 24;
  options_.store.memtable_bytes = 1;
  RestartAndJoin();
  std::mt19937 random(1);
  for (int shard = 0; shard < kShards; ++shard) {
    // Only the damaged shard's take more than a few pages.
    std::vector<std::string> payloads(10, R"({"text":")");
    for (std::string& payload : payloads) {
      while (payload.size() < (shard == kDamaged ? 5000 : 50))
        payload += static_cast<char>('a' + random() % 26);
      payload += R"("})";
    }
    Fill(kCollection, shard, shard, kShards, payloads);
  }
  Await([&] {
    return std::ranges::count(NextReport().replicas, 1, &internal::ReplicaReport::segments) ==
           kShards;
  });
  Stop();
  DamagePayloads(20'000);
  RestartAndJoin();

  internal::SearchShardsRequest with_payloads = SearchOf(kCollection, kHits);
  with_payloads.shards.resize(kShards);
  for (int shard = 0; shard < kShards; ++shard) {
    internal::AppendRequest activation = Writes(1, 0);
    activation.version.shard = with_payloads.shards[shard].version.shard = shard;
    activation.__set_activate_at(At(1));
    ASSERT_TRUE(Must(Append(activation)).active);
  }
  internal::SearchShardsRequest filtered = with_payloads;
  filtered.__set_filter(FilterOf("exists text"));
  with_payloads.with_payloads = true;
  // The damaged shard's hits must not have displaced those of the others.
  std::vector<std::int64_t> expected;
  for (int id = 0; expected.size() < kHits; ++id) {
    if (id % kShards != kDamaged) expected.push_back(id);
  }
  for (const auto& request : {with_payloads, filtered}) {
    const auto reply = Must(Call<internal::SearchShardsReply>("searchShards", request));
    EXPECT_EQ(IdsOf(reply), expected);
    ASSERT_EQ(reply.failures.size(), 1);
    EXPECT_EQ(reply.failures[0].shard, kDamaged);
    EXPECT_THAT(reply.failures[0].message, testing::HasSubstr("checksum mismatch"));
  }
}

}  // namespace
}  // namespace gorgeous::test
