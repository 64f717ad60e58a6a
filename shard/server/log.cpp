#include "shard/server/log.h"

#include "shard/server/scheduling.h"
#include "shard/server/wire.h"
#include "thrift/convert.h"

namespace gorgeous::node {
namespace {

constexpr std::uint64_t kLogReadBytes = 2 << 20;

}  // namespace

Result<internal::AppendReply> Log::Append(internal::AppendRequest& request,
                                          const Deadline& deadline) {
  ASSIGN_OR_RETURN(const store::Schema schema, SchemaOf(request.config));
  store::AppendOptions options{
      .replayed = request.replayed, .keep_log = request.keep_log, .deadline = deadline};
  if (CostOf(request) == Cost::kCheap) options.priority = db::Priority::kHigh;
  ASSIGN_OR_RETURN(options.budget, FromApi(request.memory));
  std::vector<store::LogEntry> entries;
  for (internal::LogEntry& entry : request.entries) {
    ASSIGN_OR_RETURN(entries.emplace_back(), FromWire(std::move(entry), schema.space));
  }
  const store::ReplicaKey key = KeyOfReplica(request.collection_id, request.version);
  internal::AppendReply reply;
  ASSIGN_OR_RETURN(const Session::Admission admission, session_.Admit(request.envelope));
  const bool activates = request.__isset.activate_at;
  const bool creates = (!entries.empty() && entries[0].previous.sequence == 0) ||
                       (activates && FromWire(request.activate_at) == store::Position());
  if (!creates && !store_.Find(key)) return reply;

  ASSIGN_OR_RETURN(const auto replica, store_.FindOrAdd(key, schema));
  ASSIGN_OR_RETURN(const store::Position position, replica->Append(std::move(entries), options));
  if (activates) replica->ActivateAt(FromWire(request.activate_at));
  reply.position = ToWire(position);
  reply.active = replica->active();
  reply.loss_accepted = replica->loss_accepted();
  if (const Status backpressure = replica->compactor().CheckBackpressure(); !backpressure.ok())
    reply.__set_backpressure(ToApi(backpressure));
  if (request.with_migration_intents) {
    ASSIGN_OR_RETURN(store::Snapshot snapshot, replica->TakeSnapshot());
    reply.migration_intents = ToWire(std::move(snapshot.migration_intents));
  }
  return reply;
}

Result<internal::ReadLogReply> Log::Read(const internal::ReadLogRequest& request) {
  ASSIGN_OR_RETURN(const auto replica,
                   store_.FindHeld(KeyOfReplica(request.collection_id, request.version)));
  ASSIGN_OR_RETURN(std::vector<store::LogEntry> entries,
                   replica->ReadLog(FromWire(request.after), kLogReadBytes));
  internal::ReadLogReply reply;
  for (store::LogEntry& entry : entries) reply.entries.push_back(ToWire(std::move(entry)));
  reply.last = ToWire(replica->position());
  return reply;
}

}  // namespace gorgeous::node
