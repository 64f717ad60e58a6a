#include "coordinator/query/search_plan.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "common/vector/distance.h"
#include "common/vector/hit.h"
#include "thrift/convert.h"
#include "thrift/packed_results.h"
#include "thrift/request_checks.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::int32_t kDefaultK = 10;
constexpr double kDefaultTargetRecall = 0.95;
// In a node's reply, which also has the hits that an offset skips.
constexpr std::size_t kNodeBytesPerHit = sizeof(Hit::id) + sizeof(Hit::distance);

Result<HitWindow> WindowOf(const api::SearchRequest& in, IdType id_type) {
  const std::int32_t k = in.__isset.k ? in.k : kDefaultK;
  RETURN_IF_ERROR(CheckRange("k", k, kMaxK));
  if (in.offset < 0) {
    return Error(Code::kInvalidArgument, "the offset is {}, but must be at least 0", in.offset);
  }
  RETURN_IF_ERROR(CheckRange(
      in.__isset.like ? "k plus the offset, and 1 for the point itself," : "k plus the offset",
      std::int64_t{k} + in.offset + (in.__isset.like ? 1 : 0), kMaxK));
  HitWindow window{.offset = static_cast<std::uint32_t>(in.offset),
                   .k = static_cast<std::uint32_t>(k)};
  if (!in.__isset.like) return window;
  if (!in.queries.data.empty()) {
    return Status(Code::kInvalidArgument, "give either queries or a point to search like");
  }
  Result<std::string> key = KeyOf(id_type, in.like);
  RETURN_IF_ERROR(key.status().In("the point to search like"));
  window.like = *std::move(key);
  return window;
}

Status ResolveEffort(const api::SearchRequest& in, internal::SearchShardsRequest& out) {
  out.exact = in.__isset.exact && in.exact;
  if (int{in.__isset.target_recall} + int{in.__isset.queue_size} + int{out.exact} > 1) {
    return {Code::kInvalidArgument, "give only one of a target recall, a queue size and exact"};
  }
  out.target_recall = in.__isset.target_recall ? in.target_recall : kDefaultTargetRecall;
  if (!(out.target_recall > 0 && out.target_recall <= 1)) {
    return Error(Code::kInvalidArgument,
                 "the target recall is {}, but must be above 0 and at most 1", out.target_recall);
  }
  if (in.__isset.queue_size) {
    RETURN_IF_ERROR(CheckRange("the queue size", in.queue_size, kMaxQueueSize));
    out.queue_size = in.queue_size;
  }
  return {};
}

Result<std::chrono::milliseconds> TimeoutOf(const api::SearchRequest& in, bool exact) {
  const std::int32_t usual_ms = exact ? kDefaultExactSearchTimeoutMs : kDefaultSearchTimeoutMs;
  const std::int32_t timeout_ms = in.__isset.timeout_ms ? in.timeout_ms : usual_ms;
  RETURN_IF_ERROR(CheckRange("timeout_ms", timeout_ms, kMaxSearchTimeoutMs));
  return std::chrono::milliseconds(timeout_ms);
}

// Fills in which points qualify, and what comes back of them.
Status ResolveMatches(api::SearchRequest& in, internal::SearchShardsRequest& out) {
  out.with_payloads = in.__isset.with_payloads && in.with_payloads;
  if (in.__isset.max_distance) {
    if (std::isnan(in.max_distance)) return {Code::kInvalidArgument, "the maximum distance is NaN"};
    out.__set_max_distance(in.max_distance);
  }
  if (!in.__isset.filter) return {};
  RETURN_IF_ERROR(FromApi(in.filter).status());
  out.filter = std::move(in.filter);
  out.__isset.filter = true;
  return {};
}

// Returns the number of queries.
Result<std::size_t> CheckQueries(const api::Vectors& queries, SearchPlan& plan) {
  const Space& space = plan.collection->space;
  ASSIGN_OR_RETURN(const VectorsView view, VectorsView::Of(queries, space.dimension));
  RETURN_IF_ERROR(CheckRange("the number of queries", static_cast<std::int64_t>(view.rows),
                             kMaxQueriesPerSearch));
  thread_local std::vector<float> row;
  row.resize(space.dimension);
  for (std::size_t i = 0; i < view.rows; ++i) {
    view.ToFloats(i, row);
    RETURN_IF_ERROR(CheckVectors(space, row, "query", i));
    NoteIfTiny(row, i, plan);
  }
  return view.rows;
}

Status CheckReplyCanFit(const SearchPlan& plan, std::uint64_t points, std::size_t hit_bytes) {
  const std::uint64_t found = std::min<std::uint64_t>(plan.request.k, points);
  const std::uint64_t kept = found - std::min<std::uint64_t>(found, plan.window.offset);
  if (plan.queries * std::max(kept * hit_bytes, found * kNodeBytesPerHit) <= kMaxFrameBytes) {
    return {};
  }
  return Error(Code::kLimitExceeded,
               "a reply with {} hits would be past the frame limit of {} bytes: send fewer queries "
               "at a time",
               plan.queries * found, kMaxFrameBytes);
}

}  // namespace

void NoteIfTiny(std::span<const float> values, std::size_t index, SearchPlan& plan) {
  if (std::abs(values.front()) >= kMinMagnitude) return;
  const float largest = LargestMagnitude(values);
  if (largest > 0 && largest < kMinMagnitude) plan.tiny_queries.push_back(index);
}

Status CheckNoUnderflow(const SearchPlan& plan, const api::SearchReply& reply) {
  if (plan.tiny_queries.empty()) return {};
  std::vector<api::QueryResult> unpacked;
  if (reply.__isset.packed_results) {
    ASSIGN_OR_RETURN(const PackedResults packed, PackedResults::Of(reply.packed_results));
    unpacked = packed.Unpack();
  }
  for (const std::size_t query : plan.tiny_queries) {
    const std::vector<api::Hit>& hits = (unpacked.empty() ? reply.results : unpacked)[query].hits;
    const auto has_underflowed = [](const api::Hit& hit) {
      return std::abs(hit.distance) < std::numeric_limits<float>::min();
    };
    if (hits.empty() || !std::ranges::all_of(hits, has_underflowed)) continue;
    return Error(Code::kInvalidArgument,
                 "query {} and its neighbours have values so small that their distances underflow "
                 "float32: scale the vectors up",
                 query);
  }
  return {};
}

Result<SearchPlanPtr> PlanSearch(const Cluster& cluster, CollectionPtr collection,
                                 api::SearchRequest& request, const SearchLimits& limits) {
  SearchPlanPtr made = std::make_shared<SearchPlan>();
  SearchPlan& plan = *made;
  plan.collection = std::move(collection);
  const Collection& searched = *plan.collection;
  ASSIGN_OR_RETURN(plan.window, WindowOf(request, searched.id_type));
  plan.request.k =
      static_cast<std::int32_t>(plan.window.offset + plan.window.k + (plan.window.like ? 1 : 0));
  RETURN_IF_ERROR(ResolveEffort(request, plan.request));
  ASSIGN_OR_RETURN(const std::chrono::milliseconds timeout, TimeoutOf(request, plan.request.exact));
  RETURN_IF_ERROR(ResolveMatches(request, plan.request));
  if (!plan.window.like) {
    ASSIGN_OR_RETURN(plan.queries, CheckQueries(request.queries, plan));
  }
  plan.pack_results = request.__isset.pack_results && request.pack_results;
  const std::size_t hit_bytes =
      plan.pack_results ? kLeastPackedBytesPerHit : limits.reply_bytes_per_hit;
  // Only a search that is too large for a full collection needs the nodes' reports.
  if (!CheckReplyCanFit(plan, kMaxK, hit_bytes).ok()) {
    RETURN_IF_ERROR(
        CheckReplyCanFit(plan, ReportedPoints(searched, cluster.membership.States()), hit_bytes));
  }
  plan.request.collection_id = searched.id;
  plan.request.queries = std::move(request.queries);
  plan.target_recall = plan.request.target_recall;
  plan.correction = searched.correction;
  plan.estimate_distances = request.__isset.estimate_distances && request.estimate_distances;
  plan.allow_partial = request.__isset.allow_partial && request.allow_partial;
  plan.limits = {std::min(limits.deadline, cluster.runtime.Now() + timeout), limits.cancellation};
  return made;
}

}  // namespace gorgeous::coordinator
