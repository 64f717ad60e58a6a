// Client's methods that carry points and queries, in as many calls as they need.

#include <algorithm>
#include <iterator>
#include <limits>
#include <optional>
#include <utility>

#include "common/vector/hit.h"
#include "thrift/client/calls.h"
#include "thrift/client/client.h"
#include "thrift/client/collection_pin.h"
#include "thrift/client/splitting.h"
#include "thrift/packed_results.h"

namespace gorgeous {
namespace {

using client::Part;
using client::Stub;
using client::Take;

constexpr int kDefaultHits = 10;
// The most that one query's result takes besides its hits. The client does not know the number of
// shards, so it assumes the maximum.
constexpr std::size_t kResultBytes = kReplyBytesPerQuery + kReplyBytesPerQueryAndShard * kMaxShards;
// The longest list that the coordinator decodes.
constexpr std::size_t kMaxListedRows = 65536;

template <typename Request>
client::CallTraits PointsTraits(const Request& request, bool filtered = false) {
  return client::RepeatableWithin(
      request, filtered ? kDefaultFilteredPointsTimeoutMs : kDefaultPointsTimeoutMs,
      kMaxPointsTimeoutMs);
}

template <typename Request>
CollectionPin PinOf(Client& client, const Request& request) {
  const std::int32_t timeout_ms = request.__isset.timeout_ms ? request.timeout_ms : 0;
  return {client, request.collection, std::chrono::milliseconds(timeout_ms)};
}

// Copies the fields of a request that do not grow with its batch.
template <typename Request>
Request Heading(const Request& request) {
  Request heading;
  heading.collection = request.collection;
  if (request.__isset.timeout_ms) heading.__set_timeout_ms(request.timeout_ms);
  return heading;
}

std::size_t QueriesPerCall(const api::SearchRequest& request, const client::Shape& shape) {
  const std::size_t k = request.__isset.k ? std::clamp<int>(request.k, 1, kMaxK) : kDefaultHits;
  const std::size_t larger_side = std::max(shape.row_bytes, kResultBytes + k * kReplyBytesPerHit);
  return std::min<std::size_t>(kMaxQueriesPerSearch, client::kBatchBytes / larger_side);
}

template <typename Value>
void MoveOnto(std::vector<Value>& part, std::vector<Value>& whole) {
  std::move(part.begin(), part.end(), std::back_inserter(whole));
}

Status CheckPacked(const api::SearchReply& reply, std::size_t queries) {
  if (!reply.__isset.packed_results) return {};
  ASSIGN_OR_RETURN(const PackedResults packed, PackedResults::Of(reply.packed_results));
  if (packed.queries() == queries) return {};
  return Error(Code::kInternal, "the reply has {} results for {} queries", packed.queries(),
               queries);
}

// `reply` must have passed CheckPacked.
void UnpackResults(api::SearchReply& reply) {
  if (!reply.__isset.packed_results) return;
  reply.results = PackedResults::Of(reply.packed_results)->Unpack();
  reply.packed_results = {};
  reply.__isset.packed_results = false;
}

void Append(api::SearchReply part, api::SearchReply& whole) {
  UnpackResults(part);
  MoveOnto(part.results, whole.results);
  for (api::ShardFailure& failure : part.failures) {
    const bool known = std::any_of(whole.failures.begin(), whole.failures.end(),
                                   [&](const auto& seen) { return seen.shard == failure.shard; });
    if (!known) whole.failures.push_back(std::move(failure));
  }
}

void Append(api::Points part, api::Points& whole) {
  if (whole.ids.empty()) {
    whole = std::move(part);
    return;
  }
  MoveOnto(part.ids, whole.ids);
  MoveOnto(part.payloads, whole.payloads);
  whole.vectors.data += part.vectors.data;
}

}  // namespace

Status Client::UpsertPoints(const api::UpsertPointsRequest& request) {
  const auto call = [&](const api::UpsertPointsRequest& some) {
    return channel_
        ->Call(&Stub::send_upsertPoints, &Stub::recv_upsertPoints, some, PointsTraits(request))
        .status();
  };
  const api::Points& points = request.points;
  // The limit counts vectors in the collection's element type, which may be the widest.
  const client::Columns columns{.rows = client::ShapeOf(points.vectors).rows,
                                .vector_bytes = points.vectors.dimension * sizeof(float),
                                .ids = &points.ids,
                                .payloads = points.__isset.payloads ? &points.payloads : nullptr};
  ASSIGN_OR_RETURN(const auto parts, client::Cut(columns, kMaxPointsPerRequest));
  if (parts.size() == 1) return call(request);

  api::UpsertPointsRequest some = Heading(request);
  some.points.__isset = points.__isset;
  CollectionPin pin = PinOf(*this, request);
  for (const Part& part : parts) {
    ASSIGN_OR_RETURN(some.collection, pin.Name());
    some.points.ids = part.Of(points.ids);
    some.points.vectors = part.Of(points.vectors);
    if (points.__isset.payloads) some.points.payloads = part.Of(points.payloads);
    RETURN_IF_ERROR(part.Place(call(some), "point"));
  }
  return pin.Verify();
}

Result<std::int64_t> Client::SetPayloads(const api::SetPayloadsRequest& request) {
  const auto call = [&](const api::SetPayloadsRequest& some) {
    return Take(channel_->Call(&Stub::send_setPayloads, &Stub::recv_setPayloads, some,
                               PointsTraits(request)),
                &api::SetPayloadsReply::updated);
  };
  const client::Columns columns{
      .rows = request.ids.size(), .ids = &request.ids, .payloads = &request.payloads};
  ASSIGN_OR_RETURN(const auto parts, client::Cut(columns, kMaxPointsPerRequest));
  if (parts.size() == 1) return call(request);

  std::int64_t total = 0;
  api::SetPayloadsRequest some = Heading(request);
  CollectionPin pin = PinOf(*this, request);
  for (const Part& part : parts) {
    ASSIGN_OR_RETURN(some.collection, pin.Name());
    some.ids = part.Of(request.ids);
    some.payloads = part.Of(request.payloads);
    const auto updated = call(some);
    RETURN_IF_ERROR(part.Place(updated.status(), "point"));
    total += *updated;
  }
  RETURN_IF_ERROR(pin.Verify());
  return total;
}

Result<std::int64_t> Client::DeletePoints(const api::DeletePointsRequest& request) {
  const auto call = [&](const api::DeletePointsRequest& some) {
    return Take(channel_->Call(&Stub::send_deletePoints, &Stub::recv_deletePoints, some,
                               PointsTraits(request, request.__isset.filter)),
                &api::DeletePointsReply::deleted);
  };
  const client::Columns columns{.rows = request.ids.size(), .ids = &request.ids};
  ASSIGN_OR_RETURN(const auto parts, client::Cut(columns, kMaxPointsPerRequest));
  if (parts.size() == 1 || request.__isset.filter || !request.__isset.ids) return call(request);

  std::int64_t total = 0;
  api::DeletePointsRequest some = Heading(request);
  CollectionPin pin = PinOf(*this, request);
  for (const Part& part : parts) {
    ASSIGN_OR_RETURN(some.collection, pin.Name());
    some.__set_ids(part.Of(request.ids));
    const auto deleted = call(some);
    RETURN_IF_ERROR(part.Place(deleted.status(), "point"));
    total += *deleted;
  }
  RETURN_IF_ERROR(pin.Verify());
  return total;
}

Result<api::Points> Client::GetPoints(const api::GetPointsRequest& request) {
  api::GetPointsRequest some = Heading(request);
  if (request.__isset.with_vectors) some.__set_with_vectors(request.with_vectors);
  api::Points whole;
  CollectionPin pin = PinOf(*this, request);
  const auto read = [&](const Part& part) -> Status {
    if (part.rows < request.ids.size()) {
      ASSIGN_OR_RETURN(some.collection, pin.Name());
    }
    some.ids = part.Of(request.ids);
    auto reply =
        channel_->Call(&Stub::send_getPoints, &Stub::recv_getPoints, some, PointsTraits(request));
    if (reply.ok()) Append(std::move(reply->points), whole);
    return part.Place(reply.status(), "point");
  };
  RETURN_IF_ERROR(client::ReadInParts(request.ids.size(), kMaxPointsPerRequest, read));
  RETURN_IF_ERROR(pin.Verify());
  return whole;
}

Result<api::ScrollPointsReply> Client::ScrollPoints(const api::ScrollPointsRequest& request) {
  return channel_->Call(&Stub::send_scrollPoints, &Stub::recv_scrollPoints, request,
                        PointsTraits(request, request.__isset.filter));
}

Result<std::int64_t> Client::CountPoints(const api::CountPointsRequest& request) {
  return Take(channel_->Call(&Stub::send_countPoints, &Stub::recv_countPoints, request,
                             PointsTraits(request, request.__isset.filter)),
              &api::CountPointsReply::points);
}

Result<std::int64_t> Client::CountPoints(const std::string& collection) {
  api::CountPointsRequest request;
  request.collection = collection;
  return CountPoints(request);
}

Result<api::SearchReply> Client::Search(const api::SearchRequest& request) {
  Result<api::SearchReply> reply = SearchInParts(request);
  if (reply.ok()) UnpackResults(*reply);
  return reply;
}

Result<api::SearchReply> Client::SearchPacked(const api::SearchRequest& request) {
  if (!request.__isset.pack_results || !request.pack_results) {
    api::SearchRequest packing = request;
    packing.__set_pack_results(true);
    return SearchPacked(packing);
  }
  Result<api::SearchReply> reply = SearchInParts(request);
  if (reply.ok() && !reply->__isset.packed_results) {
    reply->packed_results = PackResults(std::exchange(reply->results, {}));
    reply->__isset.packed_results = true;
  }
  return reply;
}

Result<api::SearchReply> Client::SearchInParts(const api::SearchRequest& request) {
  const client::CallTraits traits = client::RepeatableWithin(
      request, request.exact ? kDefaultExactSearchTimeoutMs : kDefaultSearchTimeoutMs,
      kMaxSearchTimeoutMs);
  const auto call = [&](const api::SearchRequest& some) {
    return channel_->Call(&Stub::send_search, &Stub::recv_search, some, traits);
  };
  const client::Shape shape = client::ShapeOf(request.queries);
  api::SearchReply whole;
  std::optional<api::SearchRequest> some;
  CollectionPin pin = PinOf(*this, request);
  const auto read = [&](const Part& part) -> Status {
    if (part.rows < shape.rows) {
      if (!some) some = request;
      ASSIGN_OR_RETURN(some->collection, pin.Name());
      some->queries = part.Of(request.queries);
    }
    auto reply = call(some ? *some : request);
    RETURN_IF_ERROR(part.Place(reply.status(), "query"));
    RETURN_IF_ERROR(CheckPacked(*reply, request.__isset.like ? 1 : part.rows));
    if (some) {
      Append(*std::move(reply), whole);
    } else {
      whole = *std::move(reply);
    }
    return {};
  };
  // A std::function holds a reference without allocating.
  RETURN_IF_ERROR(client::ReadInParts(shape.rows, QueriesPerCall(request, shape), std::cref(read)));
  RETURN_IF_ERROR(pin.Verify());
  return whole;
}

Result<std::int64_t> Client::ImportBatch(const api::ImportBatchRequest& request) {
  const auto call = [&](const api::ImportBatchRequest& some) {
    return Take(
        channel_->Call(&Stub::send_importBatch, &Stub::recv_importBatch, some, client::kRepeatable),
        &api::ImportBatchReply::rows);
  };
  const client::Shape shape = client::ShapeOf(request.vectors);
  const client::Columns columns{.rows = shape.rows,
                                .vector_bytes = shape.row_bytes,
                                .ids = request.__isset.ids ? &request.ids : nullptr,
                                .payloads = request.__isset.payloads ? &request.payloads : nullptr};
  const bool listed = request.__isset.ids || request.__isset.payloads;
  const std::size_t max_rows = listed ? kMaxListedRows : std::numeric_limits<std::size_t>::max();
  ASSIGN_OR_RETURN(const auto parts, client::Cut(columns, max_rows));
  if (parts.size() == 1) return call(request);

  std::int64_t received = 0;
  api::ImportBatchRequest some;
  some.job_id = request.job_id;
  some.__isset = request.__isset;
  for (const Part& part : parts) {
    some.first_row = request.first_row + part.first;
    some.vectors = part.Of(request.vectors);
    if (request.__isset.ids) some.ids = part.Of(request.ids);
    if (request.__isset.payloads) some.payloads = part.Of(request.payloads);
    ASSIGN_OR_RETURN(received, call(some));
  }
  return received;
}

}  // namespace gorgeous
