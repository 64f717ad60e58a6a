#include "coordinator/query/gather.h"

#include <algorithm>
#include <cmath>

#include "thrift/convert.h"

namespace gorgeous::coordinator {
namespace {

bool IsPoint(const MergedResults::Query& query, std::size_t i, const std::string& key) {
  return query.details.empty() ? query.hits[i].id == NumberOfKey(key) : query.details[i].key == key;
}

// Calls `visit` with the index of each hit that the client gets.
template <typename Visitor>
void ForEachInWindow(const MergedResults::Query& query, const HitWindow& window, Visitor visit) {
  std::size_t rank = 0;
  for (std::size_t i = 0; i < query.hits.size() && rank < window.offset + window.k; ++i) {
    if (window.like && IsPoint(query, i, *window.like)) continue;
    if (rank++ >= window.offset) visit(i);
  }
}

// Writes the `results` of a reply that is not packed.
class PlainResultsWriter {
 public:
  explicit PlainResultsWriter(const PackedCounts& counts)
      : results_(counts.queries), usual_hits_(counts.hits / counts.queries) {}

  void AddHit(std::int64_t id, float distance, std::string_view payload) {
    Add(distance, payload).id.__set_number(id);
  }
  void AddHit(std::string_view id, float distance, std::string_view payload) {
    api::PointId& added = Add(distance, payload).id;
    added.text = id;
    added.__isset.text = true;
  }
  void AddShard(std::uint32_t shard) {
    results_[query_].shards_searched.push_back(static_cast<std::int32_t>(shard));
  }
  void EndQuery(std::int64_t pages_read, bool is_partial, bool estimated) {
    api::QueryResult& result = results_[query_++];
    result.pages_read = pages_read;
    result.is_partial = is_partial;
    result.estimated = estimated;
  }

  std::vector<api::QueryResult> Finish() && { return std::move(results_); }

 private:
  api::Hit& Add(float distance, std::string_view payload) {
    std::vector<api::Hit>& hits = results_[query_].hits;
    hits.reserve(usual_hits_);
    api::Hit& hit = hits.emplace_back();
    hit.distance = distance;
    hit.__isset.payload = !payload.empty();
    if (!payload.empty()) hit.payload = payload;
    return hit;
  }

  std::vector<api::QueryResult> results_;
  const std::size_t usual_hits_;
  std::size_t query_ = 0;
};

}  // namespace

Status Gather::AddHits(std::string_view packed, std::span<const std::uint16_t> queries) {
  return merged_.AddPacked(packed, queries);
}

void Gather::AddAnswered(std::uint32_t shard, std::span<const std::uint16_t> queries) {
  // Most queries ask only a few shards.
  constexpr std::size_t kUsualShards = 4;
  answered_.reserve(merged_.queries().size() * kUsualShards);
  ForEach(queries, [&](std::uint16_t query) {
    answered_.push_back({query, static_cast<std::uint16_t>(shard)});
  });
}

void Gather::AddFailure(std::uint32_t shard, std::span<const std::uint16_t> queries,
                        const Status& error) {
  partial_.resize(merged_.queries().size());
  ForEach(queries, [&](std::uint16_t query) { partial_[query] = true; });
  if (std::ranges::count(failures_, static_cast<std::int32_t>(shard), &api::ShardFailure::shard) >
      0)
    return;
  api::ShardFailure& failure = failures_.emplace_back();
  failure.shard = static_cast<std::int32_t>(shard);
  failure.code = ToApi(error.code());
  failure.message = error.message();
}

float Gather::Bound(std::size_t query) const {
  const std::vector<Hit>& hits = merged_.queries()[query].hits;
  return hits.size() < k_ ? HUGE_VALF : hits.back().distance;
}

PackedCounts Gather::Count(const HitWindow& window, IdType id_type) const {
  PackedCounts counts{.queries = merged_.queries().size(),
                      .shards = answered_.size(),
                      .string_ids = id_type == IdType::kString};
  for (const MergedResults::Query& query : merged_.queries()) {
    ForEachInWindow(query, window, [&](std::size_t i) {
      ++counts.hits;
      if (query.details.empty()) return;
      if (counts.string_ids) counts.id_bytes += query.details[i].key.size();
      counts.payload_bytes += query.details[i].payload.size();
    });
  }
  counts.payloads = counts.payload_bytes > 0;
  return counts;
}

template <typename Writer>
void Gather::Write(const HitWindow& window, IdType id_type, Writer& writer) const {
  auto answered = answered_.begin();
  for (std::size_t index = 0; index < merged_.queries().size(); ++index) {
    const MergedResults::Query& query = merged_.queries()[index];
    ForEachInWindow(query, window, [&](std::size_t i) {
      const Hit& hit = query.hits[i];
      if (query.details.empty()) return writer.AddHit(hit.id, hit.distance, {});
      const MergedResults::Detail& detail = query.details[i];
      if (id_type == IdType::kString)
        return writer.AddHit(detail.key, hit.distance, detail.payload);
      writer.AddHit(NumberOfKey(detail.key), hit.distance, detail.payload);
    });
    for (; answered != answered_.end() && answered->query == index; ++answered)
      writer.AddShard(answered->shard);
    writer.EndQuery(static_cast<std::int64_t>(query.pages_read),
                    !partial_.empty() && partial_[index], query.estimated);
  }
}

Result<api::SearchReply> Gather::Finish(const SearchPlan& plan) {
  const IdType id_type = plan.collection->id_type;
  const auto lacks_keys = [](const MergedResults::Query& query) {
    return query.details.size() != query.hits.size();
  };
  if (id_type == IdType::kString && std::ranges::any_of(merged_.queries(), lacks_keys))
    return Status(Code::kInternal, "bad reply: its hits have no string ids");
  const PackedCounts counts = Count(plan.window, id_type);
  // No form of reply is smaller than this. The exact size is checked as the reply is sent.
  if (counts.hits * kLeastPackedBytesPerHit + counts.id_bytes + counts.payload_bytes >
      kMaxFrameBytes) {
    return Error(Code::kLimitExceeded,
                 "the hits' ids and payloads would be past the frame limit of {} bytes: "
                 "send fewer queries at a time, or ask for fewer hits",
                 kMaxFrameBytes);
  }
  std::sort(answered_.begin(), answered_.end());
  std::ranges::sort(failures_, {}, &api::ShardFailure::shard);
  api::SearchReply reply;
  reply.failures = std::move(failures_);
  if (plan.pack_results) {
    PackedResultsWriter writer(counts);
    Write(plan.window, id_type, writer);
    reply.packed_results = std::move(writer).Finish();
    reply.__isset.packed_results = true;
  } else {
    PlainResultsWriter writer(counts);
    Write(plan.window, id_type, writer);
    reply.results = std::move(writer).Finish();
  }
  return reply;
}

}  // namespace gorgeous::coordinator
