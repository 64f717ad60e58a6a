#pragma once

#include <algorithm>

#include "coordinator/service/point_call.h"
#include "coordinator/service/rights.h"

// How a call that reads or writes points begins: it is sized, admitted, and given its first step.
namespace gorgeous::coordinator {

// A read is admitted before its payloads' sizes are known, so each counts as this much.
inline constexpr std::size_t kAssumedPayloadBytes = 4096;
// A call that holds more counts as costly, as does one with a filter.
inline constexpr std::size_t kMaxCheapCallBytes = 1 << 20;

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

// Admits the call, and runs first_step(const Request&, const PointCallPtr&), which returns a
// Status.
template <typename Request, typename Reply, typename FirstStep>
Status BeginPointCall(const PointTools& tools, const CallContext& context, Request& request,
                      const Callback<Reply>& done, FirstStep first_step) {
  constexpr bool kReads = kRoleNeeded<Request> == Role::kReader;
  ASSIGN_OR_RETURN(const CollectionPtr collection,
                   tools.cluster.catalog.view()->Resolve(request.collection));
  bool filtered = false;
  if constexpr (requires { request.filter; }) filtered = request.__isset.filter;
  const std::int32_t default_ms =
      filtered ? kDefaultFilteredPointsTimeoutMs : kDefaultPointsTimeoutMs;
  ASSIGN_OR_RETURN(
      const Clock::time_point deadline,
      DeadlineOf(tools.cluster.runtime, context, request, default_ms, kMaxPointsTimeoutMs));
  if constexpr (!kReads) RETURN_IF_ERROR(CheckNotProvisional(*collection));

  const std::size_t bytes = RequestBytes(request, collection->space);
  const std::size_t held_bytes = std::min<std::size_t>(bytes, 2 * std::size_t{kMaxFrameBytes}) +
                                 ExpectedReplyBytes(request, collection->space);
  const bool costly = filtered || held_bytes > kMaxCheapCallBytes;
  ASSIGN_OR_RETURN(Admission::Permit permit,
                   tools.admission.Admit({collection->id, costly}, held_bytes));
  const auto call = std::make_shared<PointCall>(
      tools, PointCall::Ticket{collection, {deadline, context.cancellation}, std::move(permit)},
      done);
  PointCall::Step step = [call, first_step, request = std::move(request)] {
    return first_step(request, call);
  };
  if constexpr (kReads) {
    call->RunUnderReadLease(bytes, std::move(step));
  } else {
    call->Run(bytes, std::move(step));
  }
  return {};
}

}  // namespace gorgeous::coordinator
