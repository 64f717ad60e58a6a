#include "coordinator/search_gather.h"

#include <algorithm>

#include "thrift/convert.h"

namespace gorgeous::coordinator {
namespace {

bool IsPoint(const MergedResults::Query& query, std::size_t i, const std::string& key) {
  return query.details.empty() ? query.hits[i].id == NumberOfKey(key) : query.details[i].key == key;
}

// Returns the bytes of the keys and payloads that it took.
std::size_t TakeHits(const MergedResults::Query& query, const HitWindow& window, IdType id_type,
                     std::vector<api::Hit>& hits) {
  std::size_t bytes = 0;
  std::size_t skipped = 0;
  hits.reserve(std::min<std::size_t>(window.k, query.hits.size()));
  for (std::size_t i = 0; i < query.hits.size() && hits.size() < window.k; ++i) {
    if (window.like && IsPoint(query, i, *window.like)) continue;
    if (skipped++ < window.offset) continue;
    api::Hit& hit = hits.emplace_back();
    hit.distance = query.hits[i].distance;
    if (query.details.empty()) {
      hit.id.__set_number(query.hits[i].id);
      continue;
    }
    const MergedResults::Detail& detail = query.details[i];
    hit.id = IdOfKey(id_type, detail.key);
    if (!detail.payload.empty()) hit.__set_payload(detail.payload);
    bytes += detail.key.size() + detail.payload.size();
  }
  return bytes;
}

}  // namespace

void Gather::Add(std::int64_t node_id, const Result<internal::SearchShardsReply>& reply) {
  const Status status = reply.ok() ? merged_.AddPacked(reply->results) : reply.status();
  if (status.ok()) {
    for (const api::ShardFailure& failure : reply->failures) {
      Fail(failure.shard, node_id, {FromApi(failure.code), failure.message});
    }
  } else {
    for (std::int32_t i = 0; i < std::ssize(collection_->shards); ++i) {
      if (collection_->shards[i].node_id == node_id) Fail(i, node_id, status);
    }
  }
  Release();
}

void Gather::Release() {
  if (--outstanding_ == 0 && !failed_) Reply();
}

void Gather::Fail(std::int32_t shard, std::int64_t node_id, const Status& cause) {
  if (failed_) return;
  const Status error = cause.In(fmt::format("shard {} of '{}', on {}", shard, collection_->name,
                                            NodeName(node_id, catalog_.AddressOf(node_id))));
  // Too large an answer is the request's fault, and a smaller batch gets all of it.
  failed_ = !allow_partial_ || error.code() == Code::kLimitExceeded;
  if (failed_) return done_(error);  // No need to wait for the other nodes.
  api::ShardFailure& failure = reply_.failures.emplace_back();
  failure.shard = shard;
  failure.code = ToApi(error.code());
  failure.message = error.message();
}

void Gather::Reply() {
  std::ranges::sort(reply_.failures, {}, &api::ShardFailure::shard);
  std::vector<std::int32_t> searched;
  for (std::int32_t shard = 0; shard < std::ssize(collection_->shards); ++shard) {
    if (!std::ranges::binary_search(reply_.failures, shard, {}, &api::ShardFailure::shard)) {
      searched.push_back(shard);
    }
  }
  std::size_t detail_bytes = 0;
  reply_.results.reserve(merged_.queries().size());
  for (const MergedResults::Query& query : merged_.queries()) {
    api::QueryResult& result = reply_.results.emplace_back();
    detail_bytes += TakeHits(query, window_, collection_->id_type, result.hits);
    if (detail_bytes > kMaxFrameBytes) {
      return done_(Error(Code::kLimitExceeded,
                         "the hits' ids and payloads would be past the frame limit of {} bytes: "
                         "send fewer queries at a time, or ask for fewer hits",
                         kMaxFrameBytes));
    }
    result.pages_read = static_cast<std::int64_t>(query.pages_read);
    result.shards_searched = searched;
    result.is_partial = !reply_.failures.empty();
    result.estimated = query.estimated;
  }
  done_(std::move(reply_));
}

}  // namespace gorgeous::coordinator
