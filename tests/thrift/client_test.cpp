// The client against Thrift's own server, which enforces the frame limit on what it reads.

#include "thrift/client/client.h"

#include <gtest/gtest.h>
#include <thrift/protocol/TBinaryProtocol.h>
#include <thrift/server/TThreadedServer.h>
#include <thrift/transport/TBufferTransports.h>
#include <thrift/transport/TServerSocket.h>

#include <array>
#include <atomic>
#include <future>
#include <thread>

#include "gen/Gorgeous.h"
#include "tests/support/status_matchers.h"
#include "thrift/convert.h"
#include "thrift/packed_results.h"

namespace gorgeous {
namespace {

using namespace std::chrono_literals;
namespace thrift = apache::thrift;
using test::Fails;
using test::Must;

// Rows of float32 whose first byte is their number, modulo 100.
api::Vectors NumberedRows(std::size_t rows, int dimension) {
  api::Vectors vectors;
  vectors.dimension = dimension;
  vectors.data.resize(rows * dimension * sizeof(float));
  for (std::size_t row = 0; row < rows; ++row) {
    vectors.data[row * dimension * sizeof(float)] = static_cast<char>(row % 100);
  }
  return vectors;
}

std::vector<std::int64_t> NumbersOf(const api::Vectors& vectors) {
  std::vector<std::int64_t> numbers;
  for (std::size_t i = 0; i < vectors.data.size(); i += vectors.dimension * sizeof(float)) {
    numbers.push_back(vectors.data[i]);
  }
  return numbers;
}

std::vector<api::PointId> TextIds(std::size_t count) {
  std::vector<api::PointId> ids(count);
  for (std::size_t i = 0; i < count; ++i) ids[i].__set_text(std::to_string(i));
  return ids;
}

std::vector<std::string> Payloads(std::size_t count, std::size_t bytes) {
  std::vector<std::string> payloads(count);
  for (std::size_t i = 0; i < count; ++i) payloads[i] = fmt::format("{:<{}}", i, bytes);
  return payloads;
}

class FakeCoordinator : public api::GorgeousNull {
 public:
  // The collection "replaced" has a new id each time.
  void describeCollection(api::DescribeCollectionReply& reply,
                          const api::DescribeCollectionRequest& request) override {
    reply.collection.name = request.name == "alias" ? "huge" : request.name;
    if (request.name == "replaced") reply.collection.collection_id = ++replacements;
  }

  // Every hit's id is its query's number. Like release 0.1.0, it ignores `pack_results`.
  void search(api::SearchReply& reply, const api::SearchRequest& request) override {
    ++calls;
    if (request.collection == "damaged") return reply.__set_packed_results("too short");
    if (request.collection == "miscounted") return reply.__set_packed_results(PackResults({}));
    if (request.with_payloads) RefusePast(3, NumbersOf(request.queries).size());
    for (const std::int64_t number : NumbersOf(request.queries)) {
      api::Hit hit;
      hit.id.__set_number(number);
      reply.results.emplace_back().hits.assign(request.k, hit);
    }
    reply.failures.emplace_back().shard = 2;
  }

  void importBatch(api::ImportBatchReply& reply, const api::ImportBatchRequest& request) override {
    ++calls;
    const std::vector<std::int64_t> numbers = NumbersOf(request.vectors);
    EXPECT_EQ(request.first_row, rows);
    ASSERT_EQ(request.ids.size(), numbers.size());
    for (std::size_t i = 0; i < numbers.size(); ++i) {
      EXPECT_EQ(request.ids[i].number, rows + i);
      EXPECT_EQ(numbers[i], (rows + i) % 100);
    }
    reply.rows = rows += numbers.size();
  }

  // Each payload starts with its id.
  void upsertPoints(api::UpsertPointsReply&, const api::UpsertPointsRequest& request) override {
    const api::Points& points = request.points;
    const std::vector<std::int64_t> numbers = NumbersOf(points.vectors);
    ASSERT_EQ(points.ids.size(), numbers.size());
    for (std::size_t i = 0; i < numbers.size(); ++i) EXPECT_EQ(numbers[i], (rows + i) % 100);
    TakeInOrder(points.ids, points.payloads);
  }

  void setPayloads(api::SetPayloadsReply& reply, const api::SetPayloadsRequest& request) override {
    reply.updated = TakeInOrder(request.ids, request.payloads);
  }

  void deletePoints(api::DeletePointsReply& reply,
                    const api::DeletePointsRequest& request) override {
    reply.deleted = TakeInOrder(request.ids, {});
  }

  void getPoints(api::GetPointsReply& reply, const api::GetPointsRequest& request) override {
    RefusePast(request.collection == "huge" ? 0 : 3, request.ids.size());
    reply.points.ids = request.ids;
    reply.points.__set_vectors(NumberedRows(request.ids.size(), 1));
    reply.points.__set_payloads(std::vector<std::string>(request.ids.size()));
  }

  void countPoints(api::CountPointsReply& reply, const api::CountPointsRequest& request) override {
    if (request.collection == "absent") throw ToApi(Status(Code::kNotFound, "no such collection"));
    if (request.collection == "stuck") unstuck.get_future().wait();
    if (request.collection == "slow") AwaitProbes(2);
    if (request.collection == "warming-up" && ++calls < 3)
      throw ToApi(Status(Code::kUnavailable, ""));
    if (request.collection == "overloaded") {
      if (++calls == 1) first_timeout_ms = request.timeout_ms;
      last_timeout_ms = request.timeout_ms;
      throw ToApi(Status(Code::kOverloaded, "full"));
    }
    reply.points =
        request.collection == "echo" ? request.timeout_ms : std::ssize(request.collection);
  }

  void listJobs(api::ListJobsReply&, const api::ListJobsRequest&) override {
    ++probes;
    RefuseIfStandby();
  }

  void dropCollection(api::DropCollectionReply&,
                      const api::DropCollectionRequest& request) override {
    RefuseIfStandby();
    ++calls;
    if (request.name == "unknown-outcome")
      throw ToApi(Status(Code::kUnavailable, "it may have applied"));
  }

  void AwaitProbes(int more) const {
    for (const int wanted = probes + more; probes < wanted;) std::this_thread::sleep_for(5ms);
  }

  // Runs for two calls, and then ends in the state that its id names.
  void getJob(api::GetJobReply& reply, const api::GetJobRequest& request) override {
    reply.job.id = request.job_id;
    reply.job.state = ++calls % 3 != 0 ? api::JobState::RUNNING
                                       : static_cast<api::JobState::type>(request.job_id);
    reply.job.__set_error_code(api::ErrorCode::DISK_FULL);
    reply.job.__set_error_message("no space");
  }

  std::atomic<int> calls = 0;
  std::atomic<std::int64_t> rows = 0;
  std::atomic<int> probes = 0;
  std::atomic<int> replacements = 0;
  std::atomic<int> first_timeout_ms = 0;
  std::atomic<int> last_timeout_ms = 0;
  std::atomic<bool> standby = false;
  std::promise<void> unstuck;

 private:
  void RefuseIfStandby() const {
    if (standby) throw ToApi(Status(Code::kStandby, "a standby"));
  }

  static void RefusePast(std::size_t most, std::size_t asked) {
    if (asked > most) throw ToApi(Status(Code::kLimitExceeded, "the reply is too large"));
  }

  std::int64_t TakeInOrder(const std::vector<api::PointId>& ids,
                           const std::vector<std::string>& payloads) {
    ++calls;
    EXPECT_LE(ids.size(), kMaxPointsPerRequest);
    for (std::size_t i = 0; i < ids.size(); ++i) {
      EXPECT_EQ(ids[i].text, std::to_string(rows++));
      EXPECT_TRUE(payloads.empty() || payloads.at(i).starts_with(ids[i].text + " "));
    }
    return std::ssize(ids);
  }
};

class FakeServer {
 public:
  explicit FakeServer(int port = 0)
      : socket_(std::make_shared<thrift::transport::TServerSocket>("127.0.0.1", port)),
        server_(std::make_shared<api::GorgeousProcessor>(handler), socket_,
                std::make_shared<thrift::transport::TFramedTransportFactory>(),
                std::make_shared<thrift::protocol::TBinaryProtocolFactory>()) {
    const auto listening = std::make_shared<Listening>();
    server_.setServerEventHandler(listening);
    thread_ = std::thread([this] { server_.serve(); });
    listening->begun.get_future().wait();
  }

  ~FakeServer() {
    server_.stop();
    thread_.join();
  }

  int port() const { return socket_->getPort(); }
  std::string address() const { return fmt::format("127.0.0.1:{}", port()); }

  const std::shared_ptr<FakeCoordinator> handler = std::make_shared<FakeCoordinator>();

 private:
  struct Listening : thrift::server::TServerEventHandler {
    void preServe() override { begun.set_value(); }
    std::promise<void> begun;
  };

  std::shared_ptr<thrift::transport::TServerSocket> socket_;
  thrift::server::TThreadedServer server_;
  std::thread thread_;
};

// Returns the number of calls that it took.
int SearchAndCheck(std::size_t queries, int dimension, int k) {
  const FakeServer server;
  api::SearchRequest request;
  request.queries = NumberedRows(queries, dimension);
  request.__set_k(k);
  const api::SearchReply reply = Must(Must(Client::Connect(server.address())).Search(request));
  std::vector<std::int64_t> answered;
  for (const api::QueryResult& result : reply.results) {
    EXPECT_EQ(result.hits.size(), k);
    answered.push_back(result.hits.back().id.number);
  }
  EXPECT_EQ(answered, NumbersOf(request.queries));
  EXPECT_EQ(reply.failures.size(), 1);
  return server.handler->calls;
}

TEST(Client, SplitsASearchWhoseRequestIsJustOverTheFrameLimit) {
  static_assert(250 * 16384 * sizeof(float) == kMaxFrameBytes);
  EXPECT_EQ(SearchAndCheck(249, 16384, 1), 1);
  EXPECT_EQ(SearchAndCheck(250, 16384, 1), 2);
}

TEST(Client, SplitsASearchWhoseReplyIsJustOverTheFrameLimit) {
  static_assert(60 * 10000 * kReplyBytesPerHit < kMaxFrameBytes);
  static_assert(61 * 10000 * kReplyBytesPerHit > kMaxFrameBytes);
  EXPECT_EQ(SearchAndCheck(61, 1, 10000), 2);
}

TEST(Client, SplitsASearchOfTooManyQueries) {
  EXPECT_EQ(SearchAndCheck(kMaxQueriesPerSearch + 1, 1, 1), 2);
}

TEST(Client, PacksWhatAnOldServerDoesNotAndRefusesDamagedResults) {
  const FakeServer server;
  Client client = Must(Client::Connect(server.address()));
  api::SearchRequest request;
  request.queries = NumberedRows(3, 1);
  request.__set_k(2);
  const api::SearchReply reply = Must(client.SearchPacked(request));
  const PackedResults packed = Must(PackedResults::Of(reply.packed_results));
  EXPECT_EQ(packed.Unpack(), Must(client.Search(request)).results);
  EXPECT_EQ(packed.number_id(packed.first_hit(2)), 2);
  EXPECT_EQ(reply.failures.size(), 1);

  request.collection = "damaged";
  EXPECT_TRUE(Fails(client.SearchPacked(request), Code::kInternal, "malformed"));
  request.collection = "miscounted";
  EXPECT_TRUE(Fails(client.SearchPacked(request), Code::kInternal, "0 results for 3 queries"));
}

TEST(Client, SplitsAnImportBatchWithItsIds) {
  const FakeServer server;
  api::ImportBatchRequest request;
  request.vectors = NumberedRows(250, 16384);
  request.__isset.ids = true;
  for (int id = 0; id < 250; ++id) request.ids.emplace_back().__set_number(id);
  EXPECT_EQ(Must(Must(Client::Connect(server.address())).ImportBatch(request)), 250);
  EXPECT_EQ(server.handler->calls, 2);
}

TEST(Client, SplitsAnImportBatchByItsPayloadsAndItsLists) {
  for (const auto& [rows, payload_bytes] : {std::pair(250, 65536), std::pair(65537, 8)}) {
    const FakeServer server;
    api::ImportBatchRequest request;
    request.vectors = NumberedRows(rows, 1);
    request.__isset.ids = true;
    for (int id = 0; id < rows; ++id) request.ids.emplace_back().__set_number(id);
    request.__set_payloads(Payloads(rows, payload_bytes));
    EXPECT_EQ(Must(Must(Client::Connect(server.address())).ImportBatch(request)), rows);
    EXPECT_EQ(server.handler->calls, 2);
  }
}

TEST(Client, SplitsAnUpsertByPointsAndByBytes) {
  for (const auto& [rows, payload_bytes] : {std::pair(16385, 8), std::pair(250, 65536)}) {
    const FakeServer server;
    Client client = Must(Client::Connect(server.address()));
    api::UpsertPointsRequest request;
    request.points.ids = TextIds(rows);
    request.points.__set_vectors(NumberedRows(rows, 1));
    request.points.__set_payloads(Payloads(rows, payload_bytes));
    EXPECT_TRUE(test::IsOk(client.UpsertPoints(request)));
    request.points.ids.pop_back();
    EXPECT_TRUE(Fails(client.UpsertPoints(request), Code::kInvalidArgument, "ids"));
    EXPECT_EQ(server.handler->rows, rows);
    EXPECT_EQ(server.handler->calls, 2);
  }
}

TEST(Client, AddsUpTheCountsOfSplitWrites) {
  const FakeServer server;
  Client client = Must(Client::Connect(server.address()));
  api::SetPayloadsRequest change;
  change.ids = TextIds(250);
  change.payloads = Payloads(250, 65536);
  EXPECT_EQ(Must(client.SetPayloads(change)), 250);
  server.handler->rows = 0;
  api::DeletePointsRequest removal;
  removal.__set_ids(TextIds(16385));
  EXPECT_EQ(Must(client.DeletePoints(removal)), 16385);
  EXPECT_EQ(server.handler->calls, 4);
}

TEST(Client, HalvesReadsWhoseRepliesAreTooLarge) {
  const FakeServer server;
  Client client = Must(Client::Connect(server.address()));
  api::SearchRequest search;
  search.queries = NumberedRows(11, 2);
  search.__set_k(1);
  search.__set_with_payloads(true);
  const api::SearchReply reply = Must(client.Search(search));
  ASSERT_EQ(reply.results.size(), 11);
  for (int i = 0; i < 11; ++i) EXPECT_EQ(reply.results[i].hits.at(0).id.number, i);

  api::GetPointsRequest get;
  get.ids = TextIds(11);
  const api::Points points = Must(client.GetPoints(get));
  EXPECT_EQ(points.ids, get.ids);
  EXPECT_EQ(points.payloads.size(), 11);
  EXPECT_EQ(NumbersOf(points.vectors).size(), 11);
  get.collection = "huge";
  EXPECT_TRUE(Fails(client.GetPoints(get), Code::kLimitExceeded, "too large"));
}

TEST(Client, KeepsTheRequestsOfOneCallWithOneCollection) {
  const FakeServer server;
  Client client = Must(Client::Connect(server.address()));
  api::GetPointsRequest get;
  get.ids = TextIds(11);
  get.collection = "alias";  // It stands for the collection whose replies are always too large.
  EXPECT_TRUE(Fails(client.GetPoints(get), Code::kLimitExceeded, "too large"));
  get.collection = "replaced";
  EXPECT_TRUE(Fails(client.GetPoints(get), Code::kNotFound, "dropped"));

  api::DeletePointsRequest removal;
  removal.collection = "replaced";
  removal.__set_ids(TextIds(16385));
  EXPECT_TRUE(Fails(client.DeletePoints(removal), Code::kNotFound, "dropped"));
  EXPECT_EQ(server.handler->calls, 1);
}

TEST(Client, TellsTheServerTheTimeThatIsLeft) {
  const FakeServer server;
  Client client = Must(Client::Connect(server.address(), {.overload_retries = 2}));
  api::CountPointsRequest count;
  count.collection = "echo";
  EXPECT_EQ(Must(client.CountPoints(count)), 0);
  Client hurried = Must(Client::Connect(server.address(), {.call_timeout = 20s}));
  EXPECT_NEAR(Must(hurried.CountPoints(count)), 15'000, 4'999);
  count.__set_timeout_ms(kMaxPointsTimeoutMs + 1);
  EXPECT_EQ(Must(hurried.CountPoints(count)), kMaxPointsTimeoutMs + 1);

  count.collection = "overloaded";
  count.__set_timeout_ms(100'000);
  EXPECT_TRUE(Fails(client.CountPoints(count), Code::kOverloaded, "full"));
  EXPECT_LT(server.handler->first_timeout_ms, 100'000);
  EXPECT_LT(server.handler->last_timeout_ms, server.handler->first_timeout_ms - 100);
}

// Without the timeout, each of these calls would outlast the test's own limit.
TEST(Client, StopsRetryingAndWaitingForAFailoverAtItsTimeout) {
  const FakeServer server;
  const ClientOptions patient{.overload_retries = 1'000'000, .outage_patience = 1h};
  Client client = Must(Client::Connect(server.address() + "," + server.address(), patient));
  api::CountPointsRequest count;
  count.collection = "overloaded";
  count.__set_timeout_ms(1000);
  EXPECT_TRUE(Fails(client.CountPoints(count), Code::kOverloaded, "full"));

  server.handler->standby = true;
  ClientOptions hurried = patient;
  hurried.call_timeout = 200ms;
  EXPECT_TRUE(Fails(Client::Connect(server.address() + "," + server.address(), hurried),
                    Code::kDeadlineExceeded, "cannot reach"));
}

TEST(Client, ReturnsErrorsAndGoesOn) {
  const FakeServer server;
  Client client = Must(Client::Connect(server.address()));
  EXPECT_TRUE(Fails(client.CountPoints("absent"), Code::kNotFound, "no such collection"));
  EXPECT_TRUE(Fails(client.CountPoints(std::string(kMaxFrameBytes, 'x')), Code::kLimitExceeded,
                    "the limit is 16384000"));
  EXPECT_EQ(Must(client.CountPoints("abc")), 3);
}

TEST(Client, NeverTakesALateReplyForTheNextCalls) {
  const FakeServer server;
  Client client = Must(Client::Connect(server.address()));
  api::CountPointsRequest stuck;
  stuck.collection = "stuck";
  stuck.__set_timeout_ms(200);
  EXPECT_TRUE(Fails(client.CountPoints(stuck), Code::kDeadlineExceeded, server.address()));
  server.handler->unstuck.set_value();
  EXPECT_EQ(Must(client.CountPoints("abc")), 3);
}

TEST(Client, ReconnectsAfterARestart) {
  auto server = std::make_unique<FakeServer>();
  const int port = server->port();
  Client reading = Must(Client::Connect(server->address()));
  Client writing = Must(Client::Connect(server->address()));
  Must(reading.CountPoints("a"));
  Must(writing.CountPoints("a"));
  server.reset();
  server = std::make_unique<FakeServer>(port);
  EXPECT_EQ(Must(reading.CountPoints("abc")), 3);
  EXPECT_TRUE(test::IsOk(writing.DropCollection("abc")));
}

TEST(Client, MovesOnToTheNextAddressAndNamesAllThatFail) {
  auto first = std::make_unique<FakeServer>();
  auto second = std::make_unique<FakeServer>();
  const std::array addresses = {first->address(), second->address()};
  Client client =
      Must(Client::Connect(addresses[0] + ", " + addresses[1], {.outage_patience = 300ms}));
  first.reset();
  EXPECT_EQ(Must(client.CountPoints("abc")), 3);
  second.reset();
  const Status failure = client.CountPoints("abc").status();
  for (const std::string& address : addresses) {
    EXPECT_TRUE(Fails(failure, Code::kUnavailable, address + " (Connection refused)"));
  }
}

TEST(Client, TakesAnyCallFromAStandbyToTheNextActiveCoordinator) {
  const FakeServer first;
  const FakeServer second;
  second.handler->standby = true;
  Client client = Must(Client::Connect(second.address() + "," + first.address()));
  first.handler->standby = true;
  const std::jthread election([&] {
    second.handler->AwaitProbes(2);
    second.handler->standby = false;
  });
  EXPECT_TRUE(test::IsOk(client.DropCollection("abc")));
  EXPECT_TRUE(
      Fails(client.DropCollection("unknown-outcome"), Code::kUnavailable, "may have applied"));
  EXPECT_EQ(first.handler->calls, 0);
  EXPECT_EQ(second.handler->calls, 2);
}

TEST(Client, SaysSoWhenThereAreOnlyStandbys) {
  const FakeServer server;
  server.handler->standby = true;
  EXPECT_TRUE(Fails(Must(Client::Connect(server.address())).DropCollection("abc"), Code::kStandby,
                    server.address()));
  EXPECT_TRUE(
      Fails(Client::Connect(server.address() + "," + server.address(), {.outage_patience = 300ms}),
            Code::kUnavailable, "cannot reach an active coordinator"));
}

TEST(Client, WaitsForAnActiveCoordinatorThatIsSlowOrWarmingUp) {
  const FakeServer active;
  const FakeServer standby;
  standby.handler->standby = true;
  Client client = Must(Client::Connect(active.address() + "," + standby.address()));
  EXPECT_EQ(Must(client.CountPoints("slow")), 4);
  EXPECT_EQ(Must(client.CountPoints("warming-up")), 10);
}

TEST(Client, RefusesMalformedAddresses) {
  for (const char* address : {"", ":1", "127.0.0.1:0", "127.0.0.1:65536", "127.0.0.1:1x", "::1"}) {
    EXPECT_TRUE(Fails(Client::Connect(address), Code::kInvalidArgument, "HOST:PORT")) << address;
  }
}

TEST(Client, WaitsForAJobAndReturnsHowItEnded) {
  const FakeServer server;
  Client client = Must(Client::Connect(server.address()));
  int reports = 0;
  Must(client.WaitForJob(api::JobState::SUCCEEDED, [&](const api::Job&) {
    ++reports;
    return Status();
  }));
  EXPECT_EQ(reports, 2);
  EXPECT_TRUE(Fails(client.WaitForJob(api::JobState::FAILED), Code::kDiskFull, "no space"));
  EXPECT_TRUE(Fails(client.WaitForJob(api::JobState::CANCELLED), Code::kCancelled, "cancelled"));
  const auto give_up = [](const api::Job&) { return Status(Code::kInternal, "enough"); };
  EXPECT_TRUE(
      Fails(client.WaitForJob(api::JobState::SUCCEEDED, give_up), Code::kInternal, "enough"));
}

}  // namespace
}  // namespace gorgeous
