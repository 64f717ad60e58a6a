#include "coordinator/membership/rpc_transport.h"

#include "gen/shard_types.h"
#include "thrift/shard_limits.h"
#include "thrift/vectors.h"

namespace gorgeous::coordinator {
namespace {

// Whether a request is a search that is small, and should have a small reply. Other calls are too
// few to gain from sharing a connection, and a large one would hold up those behind it.
bool IsBrief(const rpc::Struct& request, std::size_t frame_bytes) {
  constexpr std::size_t kMostFrameBytes = 128 << 10;
  constexpr std::size_t kMostHits = 2048;
  constexpr std::size_t kMostHitsWithPayloads = 32;
  const auto* search = dynamic_cast<const internal::SearchShardsRequest*>(&request);
  if (search == nullptr || frame_bytes > kMostFrameBytes) return false;
  // A node answers these on threads of low priority, which must not write others' replies.
  if (search->__isset.filter || search->exact || search->measures) return false;
  const Result<VectorsView> queries = VectorsView::Of(search->queries, search->queries.dimension);
  return queries.ok() &&
         queries->rows * search->k <= (search->with_payloads ? kMostHitsWithPayloads : kMostHits);
}

}  // namespace

RpcTransport::RpcTransport(rpc::EventLoops& loops, rpc::ConnectOptions options)
    : frames_(loops, kMaxInternalFrameBytes, std::move(options)) {}

void RpcTransport::Send(const Exchange& exchange, Callback<std::string_view> done) {
  Result<std::string> frame =
      rpc::EncodeCall({.method = exchange.method}, exchange.request, kMaxInternalFrameBytes);
  if (!frame.ok()) return done(frame.status());
  const bool is_brief = IsBrief(exchange.request, frame->size());
  frames_.Exchange(exchange.address, *std::move(frame), exchange.deadline, std::move(done),
                   {exchange.watched_node, exchange.cancellation, is_brief});
}

}  // namespace gorgeous::coordinator
