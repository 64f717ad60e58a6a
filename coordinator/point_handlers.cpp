#include "coordinator/point_handlers.h"

#include <algorithm>

#include "coordinator/checks.h"
#include "coordinator/point_reads.h"
#include "coordinator/point_writes.h"
#include "thrift/api_limits.h"

namespace gorgeous::coordinator {
namespace {

// For writes, and as much again for reads: sixteen of the largest requests.
constexpr std::size_t kMaxBytesUnderWay = std::size_t{256} << 20;
// A read is admitted before its payloads' sizes are known.
constexpr std::size_t kAssumedPayloadBytes = 4096;

// About the memory that a request takes, which is also the measure of the work of checking it.
template <typename Request>
std::size_t RequestBytes(const Request& request, const Space& space) {
  std::size_t bytes = 0;
  if constexpr (requires { request.points; }) {
    const api::Points& points = request.points;
    bytes += RequestBytes(points, space) +
             std::max(points.vectors.data.size(), points.ids.size() * space.vector_bytes());
  }
  if constexpr (requires { request.ids; }) {
    for (const api::PointId& id : request.ids) bytes += sizeof(id) + id.text.size();
  }
  if constexpr (requires { request.payloads; }) {
    for (const std::string& payload : request.payloads) bytes += payload.size();
  }
  if constexpr (requires { request.filter; }) {
    bytes += request.filter.expression.size() + request.filter.parameters.size();
  }
  return bytes;
}

template <typename Request>
std::size_t ExpectedReplyBytes(const Request& request, const Space& space) {
  std::size_t points = 0;
  if constexpr (std::is_same_v<Request, api::GetPointsRequest>) points = request.ids.size();
  if constexpr (std::is_same_v<Request, api::ScrollPointsRequest>) {
    points = request.__isset.limit ? std::max(request.limit, 0) : kDefaultScrollLimit;
  }
  return std::min<std::size_t>(points * (space.vector_bytes() + kAssumedPayloadBytes),
                               kMaxFrameBytes);
}

template <typename Request>
std::int32_t TimeoutMs(const Request& request) {
  if (request.__isset.timeout_ms) return request.timeout_ms;
  if constexpr (requires { request.filter; }) {
    if (request.__isset.filter) return kDefaultFilteredPointsTimeoutMs;
  }
  return kDefaultPointsTimeoutMs;
}

// reply_with(existed) makes the reply, once every replica has synced its part.
template <typename Request, typename ReplyWith>
Status Write(const Request& request, const PointCallPtr& call, ReplyWith reply_with) {
  const Collection& collection = call->collection();
  // It is dropped if that import fails, and an acknowledged write would go with it.
  if (collection.provisional) return StillImporting(collection);
  return WritePoints(request, call, [call, reply_with](std::int64_t existed) {
    return call->Reply(reply_with(existed));
  });
}

}  // namespace

PointHandlers::PointHandlers(NodeCalls& nodes, Lanes& lanes, std::size_t max_calls,
                             unsigned threads, Metrics& metrics)
    : nodes_(nodes),
      lanes_(lanes),
      writes_("writes", max_calls, kMaxBytesUnderWay),
      reads_("reads", max_calls, kMaxBytesUnderWay),
      written_(metrics.AddCounter("gorgeous_points_written_total",
                                  "Points upserted, or given a new payload.")),
      deleted_(metrics.AddCounter("gorgeous_points_deleted_total", "Points deleted.")),
      pool_("points", threads, 2 * max_calls) {}

template <typename Request, typename Step>
Status PointHandlers::Begin(Request request, const rpc::Call& call, Admission& admission,
                            Step first_step) {
  ASSIGN_OR_RETURN(const CollectionPtr collection, nodes_.catalog().Resolve(request.collection));
  const std::chrono::milliseconds timeout(TimeoutMs(request));
  RETURN_IF_ERROR(CheckRange("timeout_ms", timeout.count(), kMaxPointsTimeoutMs));
  const std::size_t bytes = RequestBytes(request, collection->space);
  ASSIGN_OR_RETURN(Admission::Place place,
                   admission.Admit(std::min<std::size_t>(bytes, 2 * std::size_t{kMaxFrameBytes}) +
                                   ExpectedReplyBytes(request, collection->space)));
  const auto admitted =
      std::make_shared<PointCall>(call, collection, Clock::now() + timeout, std::move(place),
                                  nodes_, lanes_.Of(collection), pool_);
  std::function<Status()> step = [admitted, first_step, request = std::move(request)] {
    return first_step(request, admitted);
  };
  if (&admission == &reads_) {
    admitted->RunUnmoved(bytes, std::move(step));
  } else {
    admitted->Run(bytes, std::move(step));
  }
  return {};
}

template <typename Request, typename Step>
void PointHandlers::Add(rpc::Service& service, const char* name, Role needed, Step first_step) {
  Admission& admission = needed == Role::kReader ? reads_ : writes_;
  service.Add<Request>(
      name, needed,
      [this, &admission, first_step](Request request, const rpc::Call& call) {
        const Status status = Begin(std::move(request), call, admission, first_step);
        if (!status.ok()) call.Fail(status);
      },
      kMaxPointsPerRequest);
}

void PointHandlers::AddTo(rpc::Service& service) {
  Add<api::GetPointsRequest>(service, "getPoints", Role::kReader, &GetPoints);
  Add<api::ScrollPointsRequest>(service, "scrollPoints", Role::kReader, &ScrollPoints);
  Add<api::CountPointsRequest>(service, "countPoints", Role::kReader, &CountPoints);
  Add<api::UpsertPointsRequest>(
      service, "upsertPoints", Role::kAdmin, [this](const auto& request, const PointCallPtr& call) {
        return Write(request, call, [this, points = request.points.ids.size()](std::int64_t) {
          written_.Add(points);
          return api::UpsertPointsReply();
        });
      });
  Add<api::SetPayloadsRequest>(service, "setPayloads", Role::kAdmin,
                               [this](const auto& request, const PointCallPtr& call) {
                                 return Write(request, call, [this](std::int64_t existed) {
                                   written_.Add(existed);
                                   api::SetPayloadsReply reply;
                                   reply.updated = existed;
                                   return reply;
                                 });
                               });
  Add<api::DeletePointsRequest>(service, "deletePoints", Role::kAdmin,
                                [this](const auto& request, const PointCallPtr& call) {
                                  return Write(request, call, [this](std::int64_t existed) {
                                    deleted_.Add(existed);
                                    api::DeletePointsReply reply;
                                    reply.deleted = existed;
                                    return reply;
                                  });
                                });
}

}  // namespace gorgeous::coordinator
