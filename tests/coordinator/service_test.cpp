// The API as plain calls, with no transport and no nodes.

#include "coordinator/service/service.h"

#include <future>

#include "coordinator/membership/rpc_transport.h"
#include "coordinator/runtime/thread_runtime.h"
#include "coordinator/service/components.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temp_dir.h"

namespace gorgeous::coordinator {
namespace {

using test::Fails;
using test::Must;

class ServiceTest : public testing::Test {
 protected:
  ServiceTest() {
    parts_.Start();
    const Collection books{.name = "books", .id = 7, .space = {1}, .shards = {{.replicas = {{1}}}}};
    Must(CreateCollection(*parts_.catalog, books));
  }

  ~ServiceTest() override {
    runtime_.RunAndWait(parts_.jobs.Stop());
    runtime_.RunAndWait(parts_.Stop());
    runtime_.Stop();
    loops_.Stop();
  }

  template <typename Request, typename Reply>
  Status Call(const CallContext& context, ServiceMethod<Request, Reply> method,
              Request request = {}) {
    const auto outcome = std::make_shared<std::promise<Status>>();
    loops_.RunAndWait(0, [&] {
      (service_.*method)(context, std::move(request), [outcome](const Result<Reply>& reply) {
        outcome->set_value(reply.status());
      });
    });
    return outcome->get_future().get();
  }

  // The codes of all calls that only read, and of all others, each with an empty request.
  std::set<Code> Reads(const CallContext& context) {
    return {Call(context, &Service::DescribeCollection).code(),
            Call(context, &Service::ListCollections).code(),
            Call(context, &Service::GetPoints).code(),
            Call(context, &Service::ScrollPoints).code(),
            Call(context, &Service::CountPoints).code(),
            Call(context, &Service::Search).code(),
            Call(context, &Service::GetJob).code(),
            Call(context, &Service::ListJobs).code(),
            Call(context, &Service::ClusterStatus).code()};
  }
  std::set<Code> Changes(const CallContext& context) {
    return {Call(context, &Service::CreateCollection).code(),
            Call(context, &Service::DropCollection).code(),
            Call(context, &Service::SetAlias).code(),
            Call(context, &Service::DropAlias).code(),
            Call(context, &Service::UpsertPoints).code(),
            Call(context, &Service::SetPayloads).code(),
            Call(context, &Service::DeletePoints).code(),
            Call(context, &Service::BeginImport).code(),
            Call(context, &Service::ImportBatch).code(),
            Call(context, &Service::FinishImport).code(),
            Call(context, &Service::BeginBackup).code(),
            Call(context, &Service::ReadBackup).code(),
            Call(context, &Service::FinishBackup).code(),
            Call(context, &Service::Rebuild).code(),
            Call(context, &Service::Reshard).code(),
            Call(context, &Service::MoveReplica).code(),
            Call(context, &Service::DrainNode).code(),
            Call(context, &Service::Rebalance).code(),
            Call(context, &Service::CancelJob).code(),
            Call(context, &Service::UndrainNode).code(),
            Call(context, &Service::PromoteReplica).code(),
            Call(context, &Service::CheckShard).code(),
            Call(context, &Service::CheckServer).code()};
  }

  test::TempDir folder_;
  rpc::EventLoops loops_{1};
  ThreadRuntime runtime_{loops_};
  RpcTransport transport_{loops_, {}};
  Metrics metrics_;
  Components parts_{Must(OpenCatalog(Must(OpenLocalCatalogStore(folder_ / "catalog")))),
                    {},
                    runtime_,
                    transport_,
                    metrics_};
  Service service_{parts_};
};

TEST_F(ServiceTest, ChecksTheRightsOfEachCallItself) {
  EXPECT_EQ(Reads({}), std::set{Code::kUnauthenticated});
  EXPECT_EQ(Changes({}), std::set{Code::kUnauthenticated});
  const std::set answered = {Code::kOk, Code::kNotFound};
  EXPECT_EQ(Reads({{Role::kReader}}), answered);
  EXPECT_EQ(Changes({{Role::kReader}}), std::set{Code::kPermissionDenied});
  EXPECT_EQ(Changes({{Role::kAdmin}}),
            (std::set{Code::kOk, Code::kNotFound, Code::kInvalidArgument}));
}

TEST_F(ServiceTest, DoesNothingForACallThatIsPastItsDeadline) {
  const CallContext late{.principal = {Role::kAdmin}, .deadline = Clock::now()};
  EXPECT_EQ(Reads(late), std::set{Code::kDeadlineExceeded});
  EXPECT_EQ(Changes(late), std::set{Code::kDeadlineExceeded});
  EXPECT_TRUE(parts_.jobs.List().empty());
}

TEST_F(ServiceTest, DoesNotBeginTheWriteOfACallerThatHasLeft) {
  struct Gone : Cancellation::Source {
    bool cancelled() const override { return true; }
  };
  api::DeletePointsRequest request;
  request.collection = "books";
  request.__isset.ids = true;
  request.ids.emplace_back().__set_number(1);
  CallContext context{{Role::kAdmin}};
  EXPECT_TRUE(Fails(Call(context, &Service::DeletePoints, request), Code::kUnavailable, "node"));
  context.cancellation = Cancellation(std::make_shared<Gone>());
  EXPECT_TRUE(Fails(Call(context, &Service::DeletePoints, request), Code::kDeadlineExceeded,
                    "no longer waits"));
}

}  // namespace
}  // namespace gorgeous::coordinator
