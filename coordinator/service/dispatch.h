#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <utility>

#include "coordinator/service/components.h"
#include "coordinator/service/handlers.h"
#include "coordinator/service/rights.h"
#include "coordinator/service/roles.h"
#include "coordinator/service/standby.h"
#include "gen/standby_types.h"

// Where a coordinator on etcd sends a call: to its own Standby, to its own Components, or over the
// link to another coordinator. Each function takes serve(Components&, const CallContext&, Request&,
// Callback<Reply>&), which is what a coordinator that runs alone does with the call.
namespace gorgeous::coordinator {

template <typename Request>
inline constexpr bool kStandbyServes = kIsOneOf<Request, api::SearchRequest, api::GetPointsRequest,
                                                api::ScrollPointsRequest, api::CountPointsRequest>;

template <typename Request>
inline constexpr bool kIsOfStandby =
    kIsOneOf<Request, internal::FollowRequest, internal::ShareQueriesRequest>;

// Clients find the active coordinator by listing the jobs of the collection "".
template <typename Request>
bool IsForActiveOnly(const Request& request) {
  if constexpr (std::is_same_v<Request, api::ListJobsRequest>)
    return request.__isset.collection && request.collection.empty();
  return kIsOfStandby<Request>;
}

// Whether the answer may tell a client that a change has been made. Even a write that changed no
// record may rest on another's change, and even an error, such as that a collection exists.
template <typename Request, typename Reply>
bool MayAcknowledge(const Result<Reply>& reply) {
  if constexpr (std::is_same_v<Request, api::ListJobsRequest>)
    return reply.ok() && !reply->jobs.empty();
  return !kStandbyServes<Request> && !kIsOfStandby<Request> &&
         !std::is_same_v<Request, api::ClusterStatusRequest> && !reply.status().retryable();
}

// Has the active coordinator answer, whichever that is. This is the one place where answers wait
// for the standbys.
template <typename Request, typename Reply, typename Serve>
void AskActive(Roles& roles, const CallContext& context, Request& request, Callback<Reply> done,
               const Serve& serve) {
  constexpr bool kIsPoll = std::is_same_v<Request, internal::FollowRequest>;
  const std::shared_ptr<Term> term = kIsPoll ? roles.BeginPoll() : roles.BeginCall();
  if (!term) {
    if (context.forwarded || IsForActiveOnly(request)) return done(roles.link().Refusal());
    return roles.link().Call<Reply>(
        request, {context.deadline, context.cancellation, context.connection_id}, std::move(done));
  }
  Callback<Reply> answer = [term, done = std::move(done)](const Result<Reply>& reply) {
    Standbys& standbys = term->parts.standbys;
    if (!MayAcknowledge<Request>(reply) || standbys.AreCurrent()) {
      done(reply);
      --(kIsPoll ? term->polls_in_hand : term->calls_in_hand);
      return;
    }
    standbys.WhenCurrent([term, done, reply](const Status& current) {
      done(current.ok() ? reply : current);
      --term->calls_in_hand;
    });
  };
  serve(term->parts, context, request, answer);
}

// Whether a point that moves to another shard meanwhile could make the answer wrong. A search may
// miss one that is being written, but not one that is being relocated.
template <typename Request>
bool NeedsRest(const Request& request, const Collection& collection) {
  if constexpr (std::is_same_v<Request, api::SearchRequest>)
    return request.__isset.like || collection.placed_by_id() || collection.relocating;
  return true;
}

// Whether the active coordinator may do better: it waits for nodes that are joining it, knows why a
// shard is stopped, and has the nodes' counts of points by which a search's reply is sized.
template <typename Reply>
bool IsWorthAskingActive(const Result<Reply>& reply) {
  if constexpr (std::is_same_v<Reply, api::SearchReply>) {
    if (reply.status().code() == Code::kLimitExceeded) return true;
    if (reply.ok()) {
      return std::ranges::count(reply->failures, api::ErrorCode::UNAVAILABLE,
                                &api::ShardFailure::code) > 0;
    }
  }
  return reply.status().code() == Code::kUnavailable;
}

// Repeats at the active coordinator a read that began here at `start`. `own` is this standby's
// answer, if that is right as far as it goes.
template <typename Request, typename Reply, typename Serve>
void ReadAgain(Roles& roles, CallContext context, Request& request, Clock::time_point start,
               std::optional<Result<Reply>> own, const Callback<Reply>& done, const Serve& serve) {
  if (request.__isset.timeout_ms) {
    context.deadline =
        std::min(context.deadline, start + std::chrono::milliseconds(request.timeout_ms));
    const Clock::duration left = context.deadline - roles.runtime().Now();
    request.timeout_ms = static_cast<std::int32_t>(left / std::chrono::milliseconds(1));
    if (request.timeout_ms < 1)
      return done(own.value_or(Status(Code::kDeadlineExceeded, "the call ran past its deadline")));
  }
  Callback<Reply> choose = [own = std::move(own), done](const Result<Reply>& reply) {
    const bool own_is_better =
        own && !reply.ok() && (own->ok() || reply.status().code() == Code::kStandby);
    done(own_is_better ? *own : reply);
  };
  AskActive(roles, context, request, std::move(choose), serve);
}

// Answers a search or a read from the standby's view, with read(const CallContext&, Request&,
// Callback<Reply>), unless only the active coordinator can. The view has a lease.
template <typename Request, typename Reply, typename Read, typename Serve>
void ReadAsStandby(Roles& roles, const CallContext& context, Request& request, Callback<Reply> done,
                   const Read& read, const Serve& serve) {
  const ClusterViewPtr view = roles.standby().view();
  Result<CollectionPtr> found = view->Resolve(request.collection);
  if constexpr (std::is_same_v<Request, api::ScrollPointsRequest>) {
    if (request.__isset.collection_id && !(found.ok() && (*found)->id == request.collection_id))
      return AskActive(roles, context, request, std::move(done), serve);
  }
  if (!found.ok()) return done(found.status());
  const CollectionPtr collection = *std::move(found);
  const bool needs_rest = NeedsRest(request, *collection);
  if (needs_rest && !view->IsAtRest(*collection))
    return AskActive(roles, context, request, std::move(done), serve);

  auto original = std::make_shared<Request>(request);
  request.collection = collection->name;  // An alias may be switched before it is resolved again.
  Runtime& runtime = roles.runtime();
  read(context, request,
       [&roles, context, original = std::move(original), collection, needs_rest, serve,
        done = std::move(done), start = runtime.Now(),
        loop = runtime.CurrentLoop()](const Result<Reply>& reply) {
         const Standby& standby = roles.standby();
         const bool is_right = needs_rest
                                   ? roles.ReadsAsStandby() && standby.HasStayedAtRest(*collection)
                                   : standby.view()->Refresh(*collection).ok();
         if (is_right && !IsWorthAskingActive(reply)) return done(reply);
         std::optional<Result<Reply>> own;
         if (is_right) own = reply;
         roles.runtime().Post(
             loop, [=, &roles] { ReadAgain(roles, context, *original, start, own, done, serve); });
       });
}

}  // namespace gorgeous::coordinator
