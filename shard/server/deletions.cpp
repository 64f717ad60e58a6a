#include "shard/server/deletions.h"

#include "common/process/log.h"
#include "common/process/machine.h"
#include "common/process/random_id.h"
#include "shard/server/wire.h"
#include "shard/store/set_aside.h"

namespace gorgeous::node {

Result<internal::DeleteReplicasReply> Deletions::Delete(
    const internal::DeleteReplicasRequest& request) {
  RETURN_IF_ERROR(ExecuteAll(request));
  if (!request.deletions.empty()) store_.storage().CollectGarbage();
  ReleaseFreeMemory();
  internal::DeleteReplicasReply reply;
  reply.report = reporter_.Report();
  return reply;
}

Result<internal::CopyAsideReply> Deletions::CopyAside(const internal::CopyAsideRequest& request) {
  const store::ReplicaKey key = KeyOfReplica(request.collection_id, request.version);
  RETURN_IF_ERROR(store_.Serving(key).status());
  RETURN_IF_ERROR(SetAside({key.collection, key.generation, key.shard}));
  return internal::CopyAsideReply();
}

Status Deletions::SetAside(const store::ReplicaRange& range) {
  return store::SetAside(store_, range).In("the node cannot set its data aside");
}

Status Deletions::ExecuteAll(const internal::DeleteReplicasRequest& request) {
  const MutexLock lock(mutex_);
  RETURN_IF_ERROR(session_.Check(request.envelope));
  // An order that the network has delayed is refused, since its replica may since have been placed
  // here again.
  const Session::Id session{request.envelope.term, request.envelope.registration};
  if (session == last_session_ && request.serial <= last_serial_) {
    return {Code::kUnavailable, "a later order has overtaken this one"};
  }
  last_session_ = session;
  last_serial_ = request.serial;
  Status outcome;
  for (const internal::ReplicaDeletion& order : request.deletions) {
    if (const Status executed = Execute(order, request.envelope); !executed.ok())
      outcome = executed;
  }
  return outcome;
}

Status Deletions::Execute(const internal::ReplicaDeletion& order,
                          const internal::Envelope& envelope) {
  const store::ReplicaRange range = RangeOf(order);
  RETURN_IF_ERROR(builds_.Cancel(range, envelope));
  RETURN_IF_ERROR(copies_.Cancel(range, envelope));
  if (order.set_aside) RETURN_IF_ERROR(SetAside(range));
  LogInfo("collection {}: dropping {}{}", FormatId(range.collection),
          range.shard ? fmt::format("shard {}", *range.shard) : "all shards",
          range.generation ? " of generation " + FormatId(*range.generation) : "");
  return store_.Drop(range, [&](const std::function<Status()>& change) -> Status {
    ASSIGN_OR_RETURN(const Session::Admission admission, session_.Admit(envelope));
    return change();
  });
}

}  // namespace gorgeous::node
