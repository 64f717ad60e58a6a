#include <gmock/gmock.h>
#include <thrift/protocol/TBinaryProtocol.h>
#include <thrift/protocol/TCompactProtocol.h>
#include <thrift/transport/TBufferTransports.h>
#include <thrift/transport/TSocket.h>

#include <random>

#include "common/base/deferred_work.h"
#include "common/base/mutex.h"
#include "common/process/worker_pool.h"
#include "common/rpc/caller.h"
#include "common/rpc/multiplexing.h"
#include "common/rpc/quote.h"
#include "common/rpc/service.h"
#include "gen/Gorgeous.h"
#include "tests/common/rpc/raw_connection.h"
#include "tests/support/status_matchers.h"
#include "thrift/convert.h"

namespace gorgeous::test {
namespace {

using namespace std::chrono_literals;
using namespace std::string_literals;
using rpc::Protocol;
using testing::HasSubstr;
namespace thrift = apache::thrift;

constexpr std::uint32_t kFrameLimit = 8 << 20;

api::DescribeCollectionRequest Named(const std::string& name) {
  api::DescribeCollectionRequest request;
  request.name = name;
  return request;
}

std::string CallFrame(const std::string& name, Protocol protocol = Protocol::kBinary) {
  return Must(rpc::EncodeCall({protocol, "describeCollection"}, Named(name), 2 * kFrameLimit));
}

Result<std::string> NameIn(const std::string& message) {
  api::DescribeCollectionReply reply;
  RETURN_IF_ERROR(rpc::DecodeReply(message, reply));
  return reply.collection.name;
}

// Serves describeCollection as an echo from another thread, but for a few special names.
class RpcTest : public testing::Test {
 protected:
  RpcTest() {
    service_.Add<api::DescribeCollectionRequest>(
        "describeCollection", Role::kReader, [this](const auto& request, const rpc::Call& call) {
          if (request.name == "throw") throw std::runtime_error("thrown in a handler");
          if (request.name == "lose") return;
          if (request.name == "hold") return Hold(call);
          if (request.name == "fail") return call.Fail({Code::kOverloaded, "too busy"});
          api::DescribeCollectionReply reply;
          reply.collection.name =
              request.name == "huge" ? std::string(kFrameLimit, 'x') : request.name;
          Must(pool_.Submit([call, reply] { call.Reply(reply); }));
        });
    service_.Add<api::ImportBatchRequest>(
        "importBatch", Role::kAdmin,
        [](const auto&, const rpc::Call& call) { call.Reply(api::ImportBatchReply()); },
        /*max_list_elements=*/100);
    Listen({.max_frame_bytes = kFrameLimit});
  }

  ~RpcTest() override {
    caller_.Close();
    server_.reset();
    loops_.Stop();
  }

  void Listen(const rpc::ServerLimits& limits, const rpc::ConnectionLimits& connections = {}) {
    server_.reset();
    server_ = std::make_unique<rpc::FrameServer>(
        loops_, Must(rpc::Listener::Open(loops_, {"127.0.0.1", 0}, connections, nullptr)), limits);
    server_->Start(service_);
  }

  std::uint16_t port() const { return server_->address().port; }

  void Hold(const rpc::Call& call) {
    const MutexLock lock(mutex_);
    held_.push_back(call);
    call_held_.notify_all();
  }

  rpc::Call TakeHeld() {
    MutexLock lock(mutex_);
    call_held_.wait(lock, [this]() REQUIRES(mutex_) { return !held_.empty(); });
    rpc::Call first = held_.front();
    held_.erase(held_.begin());
    return first;
  }

  auto Start(const std::string& name, Clock::duration timeout = 60s) {
    return caller_.Start<api::DescribeCollectionReply>(server_->address().ToString(),
                                                       "describeCollection", Named(name), timeout);
  }

  rpc::EventLoops loops_{2};
  rpc::Caller caller_{loops_, kFrameLimit};
  WorkerPool pool_{"echo", 2, 1000};
  Metrics metrics_;
  rpc::Service service_{"an echo", kFrameLimit, Role::kUnchecked, metrics_};
  std::unique_ptr<rpc::FrameServer> server_;
  Mutex mutex_;
  std::condition_variable call_held_;
  std::vector<rpc::Call> held_ GUARDED_BY(mutex_);
};

class StockClientTest : public RpcTest, public testing::WithParamInterface<Protocol> {
 protected:
  std::shared_ptr<thrift::protocol::TProtocol> Connect(bool framed = true) {
    std::shared_ptr<thrift::transport::TTransport> transport =
        std::make_shared<thrift::transport::TSocket>("127.0.0.1", port());
    if (framed) {
      transport = std::make_shared<thrift::transport::TFramedTransport>(transport);
    } else {
      transport = std::make_shared<thrift::transport::TBufferedTransport>(transport);
    }
    transport->open();
    if (GetParam() == Protocol::kBinary) {
      return std::make_shared<thrift::protocol::TBinaryProtocol>(transport);
    }
    return std::make_shared<thrift::protocol::TCompactProtocol>(transport);
  }

  static Result<std::string> Echo(api::GorgeousClient& client, const std::string& name) {
    try {
      api::DescribeCollectionReply reply;
      client.describeCollection(reply, Named(name));
      return reply.collection.name;
    } catch (const api::GorgeousError& error) {
      EXPECT_EQ(error.retryable, FromApi(error).retryable());
      return FromApi(error);
    }
  }
};

INSTANTIATE_TEST_SUITE_P(Both, StockClientTest,
                         testing::Values(Protocol::kBinary, Protocol::kCompact),
                         [](const auto& info) { return info.index == 0 ? "Binary" : "Compact"; });

TEST_P(StockClientTest, GetsRepliesOfEverySize) {
  api::GorgeousClient client(Connect());
  for (const std::size_t size : {0U, 1U, 8150U, 8192U, 300000U, kFrameLimit - 200, 5U}) {
    const std::string name(size, 'n');
    EXPECT_TRUE(Must(Echo(client, name)) == name) << size;
  }
}

TEST_P(StockClientTest, GetsTypedErrorsAndKeepsItsConnection) {
  api::GorgeousClient client(Connect());
  EXPECT_TRUE(Fails(Echo(client, "fail"), Code::kOverloaded, "too busy"));
  EXPECT_TRUE(Fails(Echo(client, "throw"), Code::kInternal, "thrown in a handler"));
  EXPECT_TRUE(Fails(Echo(client, "lose"), Code::kInternal, "lost the request"));
  EXPECT_TRUE(Fails(Echo(client, "huge"), Code::kLimitExceeded, "the reply would be past"));
  EXPECT_TRUE(Fails(Echo(client, std::string(kFrameLimit, 'x')), Code::kLimitExceeded,
                    "the limit is 8388608"));
  EXPECT_THAT(
      [&] {
        api::ClusterStatusReply reply;
        client.clusterStatus(reply, {});
      },
      testing::ThrowsMessage<thrift::TApplicationException>(
          HasSubstr("unknown method 'clusterStatus'")));
  EXPECT_EQ(Must(Echo(client, "still here")), "still here");
}

TEST_P(StockClientTest, IsToldToUseFrames) {
  api::GorgeousClient client(Connect(/*framed=*/false));
  EXPECT_TRUE(Fails(Echo(client, "a"), Code::kInvalidArgument, "framed transport"));
}

TEST_F(RpcTest, AKeptCancellationTellsOfALaterCloseAndHoldsNoConnection) {
  Cancellation kept;
  {
    const RawConnection client(port());
    client.Send(CallFrame("hold"));
    {
      const rpc::Call call = TakeHeld();
      kept = call.cancellation();
      call.Reply(api::DescribeCollectionReply());
    }
    Must(NameIn(client.ReceiveMessage()));
    EXPECT_FALSE(kept.cancelled());
  }
  server_.reset();  // It waits until every connection is gone.
  EXPECT_TRUE(kept.cancelled());
}

TEST_F(RpcTest, AKeptConnectionOutlastsTheIdleTimeout) {
  Listen({.max_frame_bytes = kFrameLimit}, {.idle_timeout = 500ms});
  const RawConnection kept(port());
  kept.Send(CallFrame("hold"));
  {
    const rpc::Call call = TakeHeld();
    call.KeepConnectionFor(1h);
    call.Reply(api::DescribeCollectionReply());
  }
  Must(NameIn(kept.ReceiveMessage()));
  EXPECT_EQ(RawConnection(port()).ReceiveMessage(), "");
  kept.Send(CallFrame("still here"));
  EXPECT_EQ(Must(NameIn(kept.ReceiveMessage())), "still here");
}

TEST_F(RpcTest, AnswersPipelinedAndDribbledRequestsInOrder) {
  const RawConnection connection(port());
  std::string all;
  for (int i = 0; i < 500; ++i) all += CallFrame(std::to_string(i));
  connection.Send(all);
  for (const char c : CallFrame("500")) connection.Send({&c, 1});
  connection.EndSending();
  for (int i = 0; i <= 500; ++i) {
    ASSERT_EQ(Must(NameIn(connection.ReceiveMessage())), std::to_string(i));
  }
  EXPECT_EQ(connection.ReceiveMessage(), "");
}

TEST_F(RpcTest, NamesWhatIsWrongWithAFrame) {
  const RawConnection connection(port());
  const auto answer = [&](const std::string& message) {
    connection.Send(Framed(message));
    return connection.ReceiveMessage();
  };
  const std::string call = CallFrame("abc").substr(4);
  const auto header = [](const std::string& method) {
    return "\x80\x01\x00\x01"s + Framed(method) + BigEndian(0) + "\x0c\x00\x01"s;
  };
  EXPECT_THAT(answer(""), HasSubstr("malformed frame: it is empty"));
  EXPECT_THAT(answer("{\"json\": 1}"), HasSubstr("neither Thrift's binary nor its compact"));
  EXPECT_TRUE(Fails(NameIn(answer(call.substr(0, call.size() - 4))), Code::kInvalidArgument,
                    "ends inside the message"));
  EXPECT_TRUE(Fails(NameIn(answer(header("describeCollection") + "\x0b\x00\x01\x7f\xff\xff\xff"s)),
                    Code::kInvalidArgument, "claims more than the frame's"));
  const std::string huge_list = header("importBatch") + "\x0f\x00\x04\x0c\x7f\xff\xff\xff"s;
  EXPECT_TRUE(Fails(NameIn(answer(huge_list)), Code::kInvalidArgument, "claims more"));
  const std::string long_list = header("importBatch") + "\x0f\x00\x04\x0c"s + BigEndian(101);
  EXPECT_TRUE(Fails(NameIn(answer(long_list + std::string(200, '\0'))), Code::kLimitExceeded,
                    "101 elements, past the limit of 100"));
  std::string nested = header("importBatch");
  for (int i = 0; i < 100000; ++i) nested += "\x0c\x00\x63"s;
  EXPECT_TRUE(Fails(NameIn(answer(nested)), Code::kLimitExceeded, "deeper than the limit of 64"));
  EXPECT_EQ(Must(NameIn(answer(call))), "abc");
}

TEST_F(RpcTest, RefusesAClaimOfGigabytesWithoutWaitingForThem) {
  for (const std::string& start : {""s, CallFrame("a").substr(4)}) {
    const RawConnection connection(port());
    connection.Send(BigEndian(0x7fffffff) + start);
    EXPECT_THAT(connection.ReceiveMessage(), HasSubstr("frame is 2147483647 bytes"));
    EXPECT_EQ(connection.ReceiveMessage(), "");
  }
}

TEST_F(RpcTest, ReportsAStreamThatEndsInsideAFrame) {
  const RawConnection connection(port());
  connection.Send(CallFrame("abcdef").substr(0, 40));
  connection.EndSending();
  EXPECT_TRUE(Fails(NameIn(connection.ReceiveMessage()), Code::kInvalidArgument, "stream ends"));
}

TEST_F(RpcTest, AnswersEveryDamagedMessage) {
  api::ImportBatchRequest batch;
  batch.__set_ids(std::vector<api::PointId>(5));
  batch.vectors.__set_element_type(api::ElementType::INT8);
  batch.vectors.data = "0123456789";
  std::mt19937 random(1);
  const RawConnection connection(port());
  for (int i = 0; i < 4000; ++i) {
    const Protocol protocol = i % 2 == 0 ? Protocol::kBinary : Protocol::kCompact;
    std::string message = Must(rpc::EncodeCall({protocol, "importBatch"}, batch, 1000)).substr(4);
    const std::size_t flips = i % 10 < 2 ? message.size() : 1 + random() % 4;
    for (std::size_t j = 0; j < flips; ++j) {
      message[random() % message.size()] = static_cast<char>(random());
    }
    connection.Send(Framed(message));
    ASSERT_NE(connection.ReceiveMessage(), "") << "message " << i;
  }
  for (int i = 0; i < 100; ++i) {
    std::string noise(random() % 2000, '\0');
    for (char& c : noise) c = static_cast<char>(random());
    RawConnection(port()).Send(noise);
  }
  EXPECT_TRUE(IsOk(Start("alive").get()));
}

TEST_F(RpcTest, BoundsConnectionsAndBufferedBytes) {
  Listen({.max_frame_bytes = kFrameLimit, .max_buffered_bytes = 1 << 20}, {.max_connections = 1});
  const RawConnection first(port());
  first.Send(CallFrame(std::string(7 << 20, 'x')) + CallFrame("small"));
  EXPECT_TRUE(Fails(NameIn(first.ReceiveMessage()), Code::kOverloaded, "buffers its limit"));
  EXPECT_EQ(Must(NameIn(first.ReceiveMessage())), "small");
  EXPECT_EQ(RawConnection(port()).ReceiveMessage(), "");
}

TEST_F(RpcTest, BoundsTheBuffersOfSmallFramesToo) {
  Listen({.max_frame_bytes = kFrameLimit, .max_buffered_bytes = 16 << 10});
  const RawConnection connection(port());
  connection.Send(CallFrame(std::string(200 << 10, 'x')) + CallFrame("tiny"));
  EXPECT_TRUE(Fails(NameIn(connection.ReceiveMessage()), Code::kOverloaded, "limit of 32768"));
  EXPECT_EQ(Must(NameIn(connection.ReceiveMessage())), "tiny");
}

TEST_F(RpcTest, ClosesAnIdleConnectionButNotOneThatAwaitsItsReply) {
  Listen({.max_frame_bytes = kFrameLimit}, {.idle_timeout = 300ms, .client_timeout = 300ms});
  auto reply = Start("hold");
  const rpc::Call held = TakeHeld();
  EXPECT_EQ(RawConnection(port()).ReceiveMessage(), "");
  EXPECT_EQ(RawConnection(port()).ReceiveMessage(), "");
  held.Reply(api::DescribeCollectionReply());
  EXPECT_TRUE(IsOk(reply.get()));
}

TEST_F(RpcTest, ARequestThatIsArrivingOutlastsTheIdleTimeout) {
  Listen({.max_frame_bytes = kFrameLimit}, {.idle_timeout = 1s});
  const RawConnection connection(port());
  const std::string frame = CallFrame("slow");
  connection.Send(frame.substr(0, 10));
  EXPECT_EQ(RawConnection(port()).ReceiveMessage(), "");
  connection.Send(frame.substr(10));
  EXPECT_EQ(Must(NameIn(connection.ReceiveMessage())), "slow");
}

TEST_F(RpcTest, RefusesCallsUntilItIsReady) {
  server_ = std::make_unique<rpc::FrameServer>(
      loops_, Must(rpc::Listener::Open(loops_, {"127.0.0.1", 0}, {}, nullptr)),
      rpc::ServerLimits{kFrameLimit});
  server_->Start(service_, /*ready=*/false);
  EXPECT_TRUE(Fails(Start("early").get(), Code::kUnavailable, "starting"));
  server_->BecomeReady();
  EXPECT_TRUE(IsOk(Start("late").get()));
}

TEST_F(RpcTest, CutsOffAClientThatDribblesItsRequest) {
  Listen({.max_frame_bytes = kFrameLimit}, {.client_timeout = 100ms});
  const RawConnection connection(port());
  const auto dribble = [&] {
    for (const char c : CallFrame(std::string(6000, 'x'))) {
      connection.Send({&c, 1});
      std::this_thread::sleep_for(10ms);
    }
  };
  EXPECT_THROW(dribble(), std::runtime_error);
}

TEST_F(RpcTest, CutsOffAClientThatTakesNoReplies) {
  Listen({.max_frame_bytes = kFrameLimit},
         {.client_timeout = 300ms, .least_bytes_per_second = 1e9});
  const RawConnection connection(port());
  const std::string frame = CallFrame(std::string(200'000, 'x'));
  const auto flood = [&] {
    for (int i = 0; i < 2000; ++i) connection.Send(frame);
  };
  EXPECT_THROW(flood(), std::runtime_error);
  server_->BeginDrain();
  EXPECT_TRUE(server_->AwaitDrained(60s));
}

TEST_F(RpcTest, DrainFinishesWhatIsInHandAndRefusesTheRest) {
  const RawConnection other(port());
  auto reply = Start("hold");
  const rpc::Call held = TakeHeld();
  server_->BeginDrain();
  other.Send(CallFrame("late"));
  EXPECT_TRUE(Fails(NameIn(other.ReceiveMessage()), Code::kUnavailable, "stopping"));
  EXPECT_FALSE(server_->AwaitDrained(1ms));
  held.Reply(api::DescribeCollectionReply());
  EXPECT_TRUE(server_->AwaitDrained(60s));
  EXPECT_TRUE(IsOk(reply.get()));
}

TEST_F(RpcTest, CallerReusesConnectionsButNotOneThatTimedOut) {
  const auto connection_of_a_call = [&] {
    auto reply = Start("hold");
    const rpc::Call held = TakeHeld();
    held.Reply(api::DescribeCollectionReply());
    Must(reply.get());
    return held.connection_id();
  };
  const std::uint64_t first = connection_of_a_call();
  EXPECT_EQ(connection_of_a_call(), first);
  auto slow = Start("hold", 200ms);
  EXPECT_TRUE(Fails(slow.get(), Code::kDeadlineExceeded, "deadline"));
  TakeHeld().Fail({Code::kInternal, "too late"});
  EXPECT_NE(connection_of_a_call(), first);
}

TEST_F(RpcTest, CallerCarriesLargeFramesAndRefusesOversizeOnes) {
  const std::string large(kFrameLimit - 200, 'x');
  EXPECT_TRUE(Must(Start(large).get()).collection.name == large);
  EXPECT_TRUE(Fails(Start(large + large).get(), Code::kLimitExceeded, "the request would be past"));

  rpc::EventLoops loop(1);
  rpc::Caller small(loop, 60);
  auto reply = small.Start<api::DescribeCollectionReply>(fmt::format("localhost:{}", port()),
                                                         "describeCollection", Named("a"), 60s);
  EXPECT_TRUE(Fails(reply.get(), Code::kLimitExceeded, "the reply's frame is"));
  small.Close();
  loop.Stop();
}

class MultiplexingTest : public RpcTest {
 protected:
  ~MultiplexingTest() override { frames_.Close(); }

  std::future<Result<std::string>> Ask(const std::string& name, Clock::duration timeout = 60s,
                                       std::int64_t server_id = 0) {
    const auto promise = std::make_shared<std::promise<Result<std::string>>>();
    auto future = promise->get_future();
    frames_.Exchange(
        server_->address().ToString(), CallFrame(name), Clock::now() + timeout,
        [promise](const Result<std::string_view>& message) {
          promise->set_value(message.ok() ? NameIn(std::string(*message)) : message.status());
        },
        {.server_id = server_id, .is_brief = true});
    return future;
  }

  static void Answer(const rpc::Call& call, const std::string& name) {
    api::DescribeCollectionReply reply;
    reply.collection.name = name;
    call.Reply(reply);
  }

  static void AwaitCancellation(const rpc::Call& call) {
    while (!call.cancellation().cancelled()) std::this_thread::sleep_for(1ms);
  }

  static std::string InSlot(rpc::Slot slot, const std::string& name) {
    std::string frame;
    rpc::AppendInSlot(slot, CallFrame(name).substr(rpc::kLengthBytes), frame);
    return frame;
  }

  rpc::FrameClient frames_{loops_, kFrameLimit, {}};
};

TEST_F(MultiplexingTest, CallsShareAConnectionAndOvertakeEachOther) {
  auto first = Ask("hold");
  const rpc::Call slow = TakeHeld();
  auto second = Ask("hold");
  const rpc::Call quick = TakeHeld();
  EXPECT_EQ(slow.connection_id(), quick.connection_id());
  Answer(quick, "second");
  EXPECT_EQ(Must(second.get()), "second");
  EXPECT_TRUE(Fails(Ask("fail").get(), Code::kOverloaded, "too busy"));
  EXPECT_TRUE(Fails(Ask("lose").get(), Code::kInternal, "lost the request"));
  Answer(slow, "first");
  EXPECT_EQ(Must(first.get()), "first");
}

TEST_F(MultiplexingTest, EachOfManyCallsOfAnySizeGetsItsOwnReply) {
  std::mt19937 random(1);
  for (int round = 0; round < 4; ++round) {
    std::vector<std::pair<std::string, std::future<Result<std::string>>>> calls;
    for (int i = 0; i < 500; ++i) {
      const std::string name =
          std::to_string(i) + std::string(random() % (i % 50 == 0 ? 3'000'000 : 3000), 'x');
      calls.emplace_back(name, Ask(name));
    }
    for (auto& [name, reply] : calls) ASSERT_TRUE(Must(reply.get()) == name);
  }
}

TEST_F(MultiplexingTest, DeferredRepliesLeaveTogether) {
  auto first = Ask("hold");
  auto second = Ask("hold");
  {
    const std::array held = {TakeHeld(), TakeHeld()};
    DeferredWork together;
    for (const rpc::Call& call : held) Answer(call, "both");
    EXPECT_EQ(first.wait_for(20ms), std::future_status::timeout);
  }
  EXPECT_EQ(Must(first.get()), "both");
  EXPECT_EQ(Must(second.get()), "both");
}

TEST_F(MultiplexingTest, AnAbandonedCallIsCancelledAloneAndItsLateReplyIsDropped) {
  auto wanted = Ask("hold");
  const rpc::Call kept = TakeHeld();
  auto unwanted = Ask("hold", 60s, /*server_id=*/7);
  const rpc::Call dropped = TakeHeld();
  Must(Ask("the connection is alive").get());
  frames_.AbandonUnwanted([](std::int64_t) { return Status(Code::kUnavailable, "given up"); });
  EXPECT_TRUE(Fails(unwanted.get(), Code::kUnavailable, "given up"));
  AwaitCancellation(dropped);
  EXPECT_FALSE(kept.cancellation().cancelled());

  auto later = Ask("hold");
  const rpc::Call next = TakeHeld();
  EXPECT_EQ(next.connection_id(), kept.connection_id());
  Answer(dropped, "too late");
  Answer(next, "later");
  Answer(kept, "wanted");
  EXPECT_EQ(Must(later.get()), "later");
  EXPECT_EQ(Must(wanted.get()), "wanted");
}

TEST_F(MultiplexingTest, LaterCallsAvoidAConnectionThatWasSilentUntilADeadline) {
  Must(Ask("connect").get());
  auto patient = Ask("hold");
  const rpc::Call kept = TakeHeld();
  EXPECT_TRUE(Fails(Ask("hold", 100ms).get(), Code::kDeadlineExceeded, "deadline"));
  AwaitCancellation(TakeHeld());
  auto later = Ask("hold");
  const rpc::Call next = TakeHeld();
  EXPECT_NE(next.connection_id(), kept.connection_id());
  Answer(next, "later");
  Answer(kept, "patient");
  EXPECT_EQ(Must(later.get()), "later");
  EXPECT_EQ(Must(patient.get()), "patient");
}

TEST_F(MultiplexingTest, ClosingCancelsEveryCall) {
  auto reply = Ask("hold");
  const rpc::Call held = TakeHeld();
  frames_.Close();
  EXPECT_TRUE(Fails(reply.get(), Code::kUnavailable, "stopping"));
  AwaitCancellation(held);
}

TEST_F(MultiplexingTest, DrainWaitsForEveryCallAndRefusesTheRest) {
  auto reply = Ask("hold");
  const rpc::Call held = TakeHeld();
  server_->BeginDrain();
  EXPECT_TRUE(Fails(Ask("late").get(), Code::kUnavailable, "stopping"));
  EXPECT_FALSE(server_->AwaitDrained(1ms));
  Answer(held, "in time");
  EXPECT_TRUE(server_->AwaitDrained(60s));
  EXPECT_EQ(Must(reply.get()), "in time");
}

TEST_F(MultiplexingTest, OnlyAServerMayMultiplex) {
  rpc::Service for_readers("for readers", kFrameLimit, Role::kReader, metrics_);
  server_ = std::make_unique<rpc::FrameServer>(
      loops_, Must(rpc::Listener::Open(loops_, {"127.0.0.1", 0}, {}, nullptr)),
      rpc::ServerLimits{kFrameLimit});
  server_->Start(for_readers);
  EXPECT_TRUE(Fails(Ask("a").get(), Code::kUnavailable, "malformed frame"));
  server_.reset();
}

TEST_F(MultiplexingTest, AFrameThatBreaksTheProtocolEndsTheConnection) {
  for (const std::string& bad :
       {Framed(""), Framed("\0"s), InSlot(rpc::kSlots, "a"), BigEndian(kFrameLimit + 3)}) {
    const RawConnection connection(port());
    connection.Send(std::string(rpc::kMultiplexFrame) + InSlot(5, "good"));
    EXPECT_EQ(connection.ReceiveMessage(), rpc::kMultiplexMessage);
    EXPECT_EQ(Must(NameIn(connection.ReceiveMessage().substr(sizeof(rpc::Slot)))), "good");
    connection.Send(bad);
    EXPECT_EQ(connection.ReceiveMessage(), "");
  }
}

TEST_F(RpcTest, ListenNamesAPortInUse) {
  EXPECT_TRUE(Fails(rpc::Listener::Open(loops_, server_->address(), {}, nullptr),
                    Code::kUnavailable, "Address already in use"));
}

TEST(AddressTest, ReadsWhatItWritesAndNothingElse) {
  for (const char* text : {"127.0.0.1:9470", "node-1.example:1", "[::1]:65535"}) {
    EXPECT_EQ(Must(rpc::ParseAddress(text)).ToString(), text);
  }
  EXPECT_EQ(Must(rpc::ParseAddress("[::1]", 7)).port, 7);
  for (const char* text : {"", "host", ":1", "host:", "host:0", "host:65536", "::1:5", "a\nb:1"}) {
    EXPECT_TRUE(Fails(rpc::ParseAddress(text), Code::kInvalidArgument, "HOST:PORT")) << text;
  }
}

TEST(QuoteTest, KeepsTextOnOneShortLine) {
  EXPECT_EQ(rpc::Quote("a\n\xff"), "'a\\x0a\\xff'");
  EXPECT_LT(rpc::Quote(std::string(100000, 'x')).size(), 200);
}

}  // namespace
}  // namespace gorgeous::test
