#include "coordinator/search.h"

#include <algorithm>

#include "common/results/merged_results.h"
#include "coordinator/nodes.h"
#include "thrift/convert.h"
#include "thrift/vectors.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::int32_t kDefaultK = 10;
constexpr double kDefaultTargetRecall = 0.95;
// In the compact protocol, with an id of one byte. In the binary one every hit has the same size.
constexpr std::size_t kLeastCompactBytesPerHit = 14;

Status CheckRange(std::string_view what, std::int64_t value, std::int64_t most) {
  if (value < 1)
    return Error(Code::kInvalidArgument, "{} is {}, but must be at least 1", what, value);
  if (value <= most) return {};
  return Error(Code::kLimitExceeded, "{} is {}, but the limit is {}", what, value, most);
}

// Fills in k, the effort and the timeout.
Status ResolveOptions(const api::SearchRequest& in, internal::SearchShardsRequest& out) {
  out.k = in.__isset.k ? in.k : kDefaultK;
  RETURN_IF_ERROR(CheckRange("k", out.k, kMaxK));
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
  out.estimate_distances = in.__isset.estimate_distances && in.estimate_distances;
  out.timeout_ms = out.exact ? kDefaultExactSearchTimeoutMs : kDefaultSearchTimeoutMs;
  if (in.__isset.timeout_ms) out.timeout_ms = in.timeout_ms;
  return CheckRange("timeout_ms", out.timeout_ms, kMaxSearchTimeoutMs);
}

// Returns their number.
Result<std::size_t> CheckQueries(const Space& space, const api::Vectors& queries) {
  ASSIGN_OR_RETURN(const VectorsView view, VectorsView::Of(queries, space.dimension));
  RETURN_IF_ERROR(CheckRange("the number of queries", static_cast<std::int64_t>(view.rows),
                             kMaxQueriesPerSearch));
  thread_local std::vector<float> row;
  row.resize(space.dimension);
  for (std::size_t i = 0; i < view.rows; ++i) {
    view.ToFloats(i, row);
    RETURN_IF_ERROR(CheckVectors(space, row, "query", i));
  }
  return view.rows;
}

// Refuses, before any work is done, a search whose hits alone overfill a frame.
Status CheckReplyCanFit(std::uint64_t hits, rpc::Protocol protocol) {
  const std::size_t hit_bytes =
      protocol == rpc::Protocol::kBinary ? kReplyBytesPerHit : kLeastCompactBytesPerHit;
  if (hits * hit_bytes <= kMaxFrameBytes) return {};
  return Error(Code::kLimitExceeded,
               "a reply with {} hits would be past the frame limit of {} bytes: send fewer queries "
               "at a time",
               hits, kMaxFrameBytes);
}

// One search's answer, as it comes together. It never leaves its event loop, so it needs no lock.
class Gather {
 public:
  Gather(const Catalog& catalog, CollectionPtr collection, Searcher::Done done, std::size_t queries,
         std::uint32_t k, bool allow_partial)
      : catalog_(catalog),
        collection_(std::move(collection)),
        done_(std::move(done)),
        allow_partial_(allow_partial),
        merged_(queries, k) {}

  void Expect() { ++outstanding_; }

  void Add(std::int64_t node_id, const Result<internal::SearchShardsReply>& reply) {
    const Status status = reply.ok() ? merged_.AddPacked(reply->results) : reply.status();
    if (status.ok()) {
      for (const api::ShardFailure& failure : reply->failures) {
        Fail(failure.shard, node_id, {FromApi(failure.code), failure.message});
      }
    } else {
      for (std::size_t i = 0; i < collection_->shards.size(); ++i) {
        const Shard& shard = collection_->shards[i];
        if (shard.node_id != node_id || shard.points == 0) continue;
        Fail(static_cast<std::int32_t>(i), node_id, status);
      }
    }
    Release();
  }

  void Release() {
    if (--outstanding_ == 0 && (allow_partial_ || reply_.failures.empty())) Reply();
  }

 private:
  void Fail(std::int32_t shard, std::int64_t node_id, const Status& cause) {
    const Status error = cause.In(fmt::format("shard {} of '{}', on {}", shard, collection_->name,
                                              NodeName(node_id, catalog_.AddressOf(node_id))));
    api::ShardFailure& failure = reply_.failures.emplace_back();
    failure.shard = shard;
    failure.code = ToApi(error.code());
    failure.message = error.message();
    // No need to wait for the other nodes.
    if (!allow_partial_ && reply_.failures.size() == 1) done_(error);
  }

  void Reply() {
    std::ranges::sort(reply_.failures, {}, &api::ShardFailure::shard);
    std::vector<std::int32_t> searched;
    for (std::int32_t shard = 0; shard < std::ssize(collection_->shards); ++shard) {
      if (!std::ranges::binary_search(reply_.failures, shard, {}, &api::ShardFailure::shard)) {
        searched.push_back(shard);
      }
    }
    reply_.results.reserve(merged_.queries().size());
    for (const MergedResults::Query& query : merged_.queries()) {
      api::QueryResult& result = reply_.results.emplace_back();
      result.hits.resize(query.hits.size());
      for (std::size_t i = 0; i < query.hits.size(); ++i) {
        result.hits[i].id.__set_number(query.hits[i].id);
        result.hits[i].distance = query.hits[i].distance;
      }
      result.pages_read = static_cast<std::int64_t>(query.pages_read);
      result.shards_searched = searched;
      result.is_partial = !reply_.failures.empty();
      result.estimated = query.estimated;
    }
    done_(std::move(reply_));
  }

  const Catalog& catalog_;
  const CollectionPtr collection_;
  // Kept until the last node has replied, since it holds the search's place among those under way.
  const Searcher::Done done_;
  const bool allow_partial_;
  std::size_t outstanding_ = 1;  // One for each node, and one for the sender.
  MergedResults merged_;
  api::SearchReply reply_;
};

// The shards that hold any points, with those of one node next to each other.
std::vector<std::pair<std::int64_t, std::int32_t>> ShardsByNode(const Collection& collection) {
  std::vector<std::pair<std::int64_t, std::int32_t>> shards;
  shards.reserve(collection.shards.size());
  for (std::int32_t i = 0; i < std::ssize(collection.shards); ++i) {
    if (collection.shards[i].points > 0) shards.emplace_back(collection.shards[i].node_id, i);
  }
  std::ranges::sort(shards);
  return shards;
}

// Takes `done`, unless it fails.
Status Scatter(const Catalog& catalog, rpc::Caller& caller, api::SearchRequest& request,
               rpc::Protocol protocol, Searcher::Done& done) {
  ASSIGN_OR_RETURN(const CollectionPtr collection, catalog.Find(request.collection));
  internal::SearchShardsRequest ask;
  RETURN_IF_ERROR(ResolveOptions(request, ask));
  ASSIGN_OR_RETURN(const std::size_t queries, CheckQueries(collection->space, request.queries));
  RETURN_IF_ERROR(
      CheckReplyCanFit(queries * std::min<std::uint64_t>(ask.k, collection->points()), protocol));
  ask.collection_id = collection->id;
  ask.queries = std::move(request.queries);

  const auto deadline = rpc::Clock::now() + std::chrono::milliseconds(ask.timeout_ms);
  const bool allow_partial = request.__isset.allow_partial && request.allow_partial;
  const auto gather =
      std::make_shared<Gather>(catalog, collection, std::move(done), queries, ask.k, allow_partial);
  const auto shards = ShardsByNode(*collection);
  for (std::size_t i = 0; i < shards.size(); ++i) {
    const auto [node_id, shard] = shards[i];
    internal::ShardVersion& version = ask.shards.emplace_back();
    version.shard = shard;
    version.generation = collection->shards[shard].generation;
    if (i + 1 < shards.size() && shards[i + 1].first == node_id) continue;

    // Liveness is not consulted: a dead node refuses at once, and a late heartbeat costs nothing.
    ask.node_id = node_id;
    gather->Expect();
    caller.Call<internal::SearchShardsReply>(
        catalog.AddressOf(node_id), "searchShards", ask, deadline,
        [gather, id = node_id](const auto& reply) { gather->Add(id, reply); });
    ask.shards.clear();
  }
  gather->Release();
  return {};
}

}  // namespace

Searcher::Searcher(const Catalog& catalog, rpc::Caller& caller, std::size_t max_searches,
                   Metrics& metrics)
    : catalog_(catalog),
      caller_(caller),
      max_searches_(max_searches),
      queries_(metrics.AddCounter("gorgeous_queries_total", "Queries answered.")),
      pages_(metrics.AddCounter("gorgeous_pages_read_total", "4 KiB pages read for them.")),
      latencies_(metrics.AddLatencies("gorgeous_search_seconds",
                                      "Time of successful searches, by Thrift or HTTP.")) {}

void Searcher::Search(api::SearchRequest request, rpc::Protocol protocol, Done done) {
  const bool full = ++under_way_ > max_searches_;
  // The place is given up with the callback, so that no error or exception can keep it.
  const std::shared_ptr<std::atomic<std::size_t>> place(&under_way_, [](auto* count) { --*count; });
  if (full) {
    return done(
        Error(Code::kOverloaded,
              "the cluster is overloaded, with its limit of {} searches under way: try again later",
              max_searches_));
  }
  Done counted = [this, place, start = rpc::Clock::now(),
                  done = std::move(done)](const Result<api::SearchReply>& reply) {
    if (reply.ok()) {
      std::int64_t pages = 0;
      for (const api::QueryResult& result : reply->results) pages += result.pages_read;
      queries_.Add(reply->results.size());
      pages_.Add(pages);
      latencies_.AddSince(start);
    }
    done(reply);
  };
  const Status status = Scatter(catalog_, caller_, request, protocol, counted);
  if (!status.ok()) counted(status);
}

}  // namespace gorgeous::coordinator
