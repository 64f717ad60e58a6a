#include "coordinator/frontend/thrift_frontend.h"

#include "common/rpc/service.h"
#include "coordinator/frontend/forwarder.h"
#include "coordinator/service/components.h"
#include "coordinator/service/rights.h"
#include "coordinator/service/service.h"
#include "gen/standby_types.h"

namespace gorgeous::coordinator {
namespace {

// With an id of one byte. In the binary protocol every hit has the same size.
constexpr std::size_t kLeastCompactBytesPerHit = 14;

// An import or a backup ends once its client's connections have closed, so the idle timeout must
// not close them under a slow client. This outlasts the time that such a job waits for its next
// call.
constexpr std::chrono::minutes kJobConnectionTime{15};

template <typename Request>
constexpr bool kKeepsJobAlive = kIsOneOf<Request, api::BeginImportRequest, api::ImportBatchRequest,
                                         api::BeginBackupRequest, api::ReadBackupRequest>;

CallContext ContextOf(const rpc::Call& call) {
  return {.principal = {call.role()},
          .cancellation = call.cancellation(),
          .connection_id = call.connection_id(),
          .reply_bytes_per_hit = call.protocol() == rpc::Protocol::kBinary
                                     ? kReplyBytesPerHit
                                     : kLeastCompactBytesPerHit};
}

template <typename Reply>
Callback<Reply> AnswerOf(const rpc::Call& call) {
  return [call](const Result<Reply>& reply) { call.Finish(reply); };
}

// By which way a call has come from its client.
enum class Way : std::uint8_t { kDirect, kThroughStandby, kThroughStandbyByHttp };

struct MethodTable {
  template <typename Request, typename Reply>
  void Add(const std::string& name, ServiceMethod<Request, Reply> method,
           std::uint32_t max_list_elements = rpc::kDefaultMaxListElements) const {
    Serve(name, Way::kDirect, method, max_list_elements);
    if (forwarder == nullptr) return;
    Forwarder::Method names{std::string(kForwarded) + name};
    Serve(names.name, Way::kThroughStandby, method, max_list_elements);
    if (kKeepsJobAlive<Request>) {
      names.name_from_http = std::string(kForwardedFromHttp) + name;
      Serve(names.name_from_http, Way::kThroughStandbyByHttp, method, max_list_elements);
    }
    forwarder->AddMethod(typeid(Request), std::move(names));
  }

  template <typename Request, typename Reply>
  void Serve(const std::string& name, Way way, ServiceMethod<Request, Reply> method,
             std::uint32_t max_list_elements) const {
    methods.Add<Request>(
        name, kRoleNeeded<Request>,
        [&target = service, way, method](Request&& request, const rpc::Call& call) {
          if constexpr (kKeepsJobAlive<Request>) call.KeepConnectionFor(kJobConnectionTime);
          CallContext context = ContextOf(call);
          context.forwarded = way != Way::kDirect;
          if (way == Way::kThroughStandbyByHttp) {
            context.connection_id = 0;
            context.cancellation = {};
          }
          (target.*method)(context, std::move(request), AnswerOf<Reply>(call));
        },
        max_list_elements);
  }

  rpc::Service& methods;
  Service& service;
  Forwarder* forwarder;
};

}  // namespace

void AddThriftApi(rpc::Service& methods, Service& service, Forwarder* forwarder) {
  const MethodTable table{methods, service, forwarder};
  if (forwarder != nullptr) {
    table.Serve("follow", Way::kDirect, &Service::Follow, rpc::kDefaultMaxListElements);
    forwarder->AddMethod(typeid(internal::FollowRequest), {"follow"});
    table.Serve("shareQueries", Way::kDirect, &Service::ShareQueries, rpc::kDefaultMaxListElements);
    forwarder->AddMethod(typeid(internal::ShareQueriesRequest), {"shareQueries"});
  }
  table.Add("createCollection", &Service::CreateCollection);
  table.Add("describeCollection", &Service::DescribeCollection);
  table.Add("listCollections", &Service::ListCollections);
  table.Add("dropCollection", &Service::DropCollection);
  table.Add("setAlias", &Service::SetAlias);
  table.Add("dropAlias", &Service::DropAlias);
  table.Add("upsertPoints", &Service::UpsertPoints, kMaxPointsPerRequest);
  table.Add("setPayloads", &Service::SetPayloads, kMaxPointsPerRequest);
  table.Add("deletePoints", &Service::DeletePoints, kMaxPointsPerRequest);
  table.Add("getPoints", &Service::GetPoints, kMaxPointsPerRequest);
  table.Add("scrollPoints", &Service::ScrollPoints, kMaxPointsPerRequest);
  table.Add("countPoints", &Service::CountPoints, kMaxPointsPerRequest);
  table.Add("search", &Service::Search);
  table.Add("beginImport", &Service::BeginImport);
  table.Add("importBatch", &Service::ImportBatch, kMaxIdsPerBatch);
  table.Add("finishImport", &Service::FinishImport);
  table.Add("beginBackup", &Service::BeginBackup);
  table.Add("readBackup", &Service::ReadBackup);
  table.Add("finishBackup", &Service::FinishBackup);
  table.Add("rebuild", &Service::Rebuild);
  table.Add("reshard", &Service::Reshard);
  table.Add("moveReplica", &Service::MoveReplica);
  table.Add("drainNode", &Service::DrainNode);
  table.Add("rebalance", &Service::Rebalance);
  table.Add("getJob", &Service::GetJob);
  table.Add("listJobs", &Service::ListJobs);
  table.Add("cancelJob", &Service::CancelJob);
  table.Add("clusterStatus", &Service::ClusterStatus);
  table.Add("undrainNode", &Service::UndrainNode);
  table.Add("checkShard", &Service::CheckShard);
  table.Add("checkServer", &Service::CheckServer);
  table.Add("promoteReplica", &Service::PromoteReplica);
  table.Add("recoverCatalog", &Service::RecoverCatalog);
}

void AddThriftMembership(rpc::Service& methods, const FindActive& active) {
  methods.Add<internal::HeartbeatRequest>(
      "heartbeat", Role::kPeer,
      [active](internal::HeartbeatRequest&& request, const rpc::Call& call) {
        const Result<std::shared_ptr<Components>> parts = active();
        if (!parts.ok()) return call.Fail(parts.status());
        (*parts)->heartbeats.Handle(std::move(request), {call.connection_id(), call.cancellation()},
                                    AnswerOf<internal::HeartbeatReply>(call));
      });
  methods.OnDisconnect([active](std::uint64_t connection_id) {
    if (const auto parts = active(); parts.ok()) (*parts)->membership.Disconnected(connection_id);
  });
}

}  // namespace gorgeous::coordinator
