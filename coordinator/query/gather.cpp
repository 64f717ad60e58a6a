#include "coordinator/query/gather.h"

#include <algorithm>
#include <cmath>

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

Status Gather::AddHits(std::string_view packed, std::span<const std::uint16_t> queries) {
  return merged_.AddPacked(packed, queries);
}

void Gather::AddAnswered(std::uint32_t shard, std::span<const std::uint16_t> queries) {
  ForEach(queries, [&](api::QueryResult& result) {
    result.shards_searched.push_back(static_cast<std::int32_t>(shard));
  });
}

void Gather::AddFailure(std::uint32_t shard, std::span<const std::uint16_t> queries,
                        const Status& error) {
  ForEach(queries, [](api::QueryResult& result) { result.is_partial = true; });
  if (std::ranges::count(reply_.failures, static_cast<std::int32_t>(shard),
                         &api::ShardFailure::shard) > 0)
    return;
  api::ShardFailure& failure = reply_.failures.emplace_back();
  failure.shard = static_cast<std::int32_t>(shard);
  failure.code = ToApi(error.code());
  failure.message = error.message();
}

float Gather::Bound(std::size_t query) const {
  const std::vector<Hit>& hits = merged_.queries()[query].hits;
  return hits.size() < k_ ? HUGE_VALF : hits.back().distance;
}

Result<api::SearchReply> Gather::Finish(const HitWindow& window, IdType id_type) {
  std::ranges::sort(reply_.failures, {}, &api::ShardFailure::shard);
  std::size_t detail_bytes = 0;
  for (std::size_t i = 0; i < reply_.results.size(); ++i) {
    const MergedResults::Query& query = merged_.queries()[i];
    api::QueryResult& result = reply_.results[i];
    detail_bytes += TakeHits(query, window, id_type, result.hits);
    if (detail_bytes > kMaxFrameBytes) {
      return Error(Code::kLimitExceeded,
                   "the hits' ids and payloads would be past the frame limit of {} bytes: "
                   "send fewer queries at a time, or ask for fewer hits",
                   kMaxFrameBytes);
    }
    result.pages_read = static_cast<std::int64_t>(query.pages_read);
    std::ranges::sort(result.shards_searched);
    result.estimated = query.estimated;
  }
  return std::move(reply_);
}

}  // namespace gorgeous::coordinator
