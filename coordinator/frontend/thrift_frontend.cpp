#include "coordinator/frontend/thrift_frontend.h"

#include "common/rpc/service.h"
#include "coordinator/membership/heartbeats.h"
#include "coordinator/service/rights.h"
#include "coordinator/service/service.h"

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

template <typename Request, typename Reply>
void AddMethod(rpc::Service& methods, Service& service, const char* name,
               ServiceMethod<Request, Reply> method,
               std::uint32_t max_list_elements = rpc::kDefaultMaxListElements) {
  methods.Add<Request>(
      name, kRoleNeeded<Request>,
      [&service, method](Request&& request, const rpc::Call& call) {
        if constexpr (kKeepsJobAlive<Request>) call.KeepConnectionFor(kJobConnectionTime);
        (service.*method)(ContextOf(call), std::move(request), AnswerOf<Reply>(call));
      },
      max_list_elements);
}

}  // namespace

void AddThriftApi(rpc::Service& methods, Service& service) {
  AddMethod(methods, service, "createCollection", &Service::CreateCollection);
  AddMethod(methods, service, "describeCollection", &Service::DescribeCollection);
  AddMethod(methods, service, "listCollections", &Service::ListCollections);
  AddMethod(methods, service, "dropCollection", &Service::DropCollection);
  AddMethod(methods, service, "setAlias", &Service::SetAlias);
  AddMethod(methods, service, "dropAlias", &Service::DropAlias);
  AddMethod(methods, service, "upsertPoints", &Service::UpsertPoints, kMaxPointsPerRequest);
  AddMethod(methods, service, "setPayloads", &Service::SetPayloads, kMaxPointsPerRequest);
  AddMethod(methods, service, "deletePoints", &Service::DeletePoints, kMaxPointsPerRequest);
  AddMethod(methods, service, "getPoints", &Service::GetPoints, kMaxPointsPerRequest);
  AddMethod(methods, service, "scrollPoints", &Service::ScrollPoints, kMaxPointsPerRequest);
  AddMethod(methods, service, "countPoints", &Service::CountPoints, kMaxPointsPerRequest);
  AddMethod(methods, service, "search", &Service::Search);
  AddMethod(methods, service, "beginImport", &Service::BeginImport);
  AddMethod(methods, service, "importBatch", &Service::ImportBatch, kMaxIdsPerBatch);
  AddMethod(methods, service, "finishImport", &Service::FinishImport);
  AddMethod(methods, service, "beginBackup", &Service::BeginBackup);
  AddMethod(methods, service, "readBackup", &Service::ReadBackup);
  AddMethod(methods, service, "finishBackup", &Service::FinishBackup);
  AddMethod(methods, service, "rebuild", &Service::Rebuild);
  AddMethod(methods, service, "reshard", &Service::Reshard);
  AddMethod(methods, service, "moveReplica", &Service::MoveReplica);
  AddMethod(methods, service, "drainNode", &Service::DrainNode);
  AddMethod(methods, service, "rebalance", &Service::Rebalance);
  AddMethod(methods, service, "getJob", &Service::GetJob);
  AddMethod(methods, service, "listJobs", &Service::ListJobs);
  AddMethod(methods, service, "cancelJob", &Service::CancelJob);
  AddMethod(methods, service, "clusterStatus", &Service::ClusterStatus);
  AddMethod(methods, service, "undrainNode", &Service::UndrainNode);
  AddMethod(methods, service, "checkShard", &Service::CheckShard);
  AddMethod(methods, service, "checkServer", &Service::CheckServer);
  AddMethod(methods, service, "promoteReplica", &Service::PromoteReplica);
  AddMethod(methods, service, "recoverCatalog", &Service::RecoverCatalog);
}

void AddThriftMembership(rpc::Service& methods, Heartbeats& heartbeats, Membership& membership) {
  methods.Add<internal::HeartbeatRequest>(
      "heartbeat", Role::kPeer,
      [&heartbeats](internal::HeartbeatRequest&& request, const rpc::Call& call) {
        heartbeats.Handle(std::move(request), {call.connection_id(), call.cancellation()},
                          AnswerOf<internal::HeartbeatReply>(call));
      });
  methods.OnDisconnect(
      [&membership](std::uint64_t connection_id) { membership.Disconnected(connection_id); });
}

}  // namespace gorgeous::coordinator
