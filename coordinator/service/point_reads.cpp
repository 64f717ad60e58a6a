// The service's calls that read points: get, scroll and count.

#include <algorithm>
#include <iterator>
#include <optional>
#include <unordered_map>

#include "common/rpc/quote.h"
#include "coordinator/service/point_admission.h"
#include "thrift/convert.h"
#include "thrift/request_checks.h"

namespace gorgeous::coordinator {
namespace {

using ReadReplies = std::vector<internal::ReadPointsReply>;
using KeyLists = std::vector<internal::ListKeysReply>;

// What a frame holds of points, less a reply's other fields, of which `next_after` is the largest.
constexpr std::size_t kMaxPointsBytes = kMaxFrameBytes - kMaxIdBytes - kReplyBytesFixed;
// The most that either protocol adds to a point's key, vector and payload.
constexpr std::size_t kWireBytesPerPoint = 12;

// Which points to read, and how.
struct Reading {
  std::vector<std::string> keys;
  bool with_vectors = true;
  std::optional<Filter> filter;
  bool more = false;  // For a scroll: whether keys may follow the last of these.
};

using ReadingPtr = std::shared_ptr<Reading>;

std::size_t VectorBytes(const Collection& collection, const Reading& reading) {
  return reading.with_vectors ? collection.space.vector_bytes() : 0;
}

std::size_t BytesOfKeys(const std::vector<std::string>& keys) {
  std::size_t bytes = keys.size() * sizeof(std::string);
  for (const std::string& key : keys) bytes += key.size();
  return bytes;
}

std::size_t BytesOfReplies(const ReadReplies& replies) {
  std::size_t bytes = 0;
  for (const internal::ReadPointsReply& reply : replies) {
    bytes +=
        BytesOfKeys(reply.rows.keys) + reply.rows.vectors.size() + BytesOfKeys(reply.rows.payloads);
  }
  return bytes;
}

// Fills `out` in the order of the keys, and returns how many keys it got through within a frame.
Result<std::size_t> Assemble(const Collection& collection, const Reading& reading,
                             const ReadReplies& replies, api::Points& out) {
  const std::size_t vector_bytes = VectorBytes(collection, reading);
  std::unordered_map<std::string_view, std::pair<std::string_view, std::string_view>> found;
  for (const internal::ReadPointsReply& reply : replies) {
    RETURN_IF_ERROR(CheckShape(reply, vector_bytes));
    const internal::Rows& rows = reply.rows;
    for (std::size_t i = 0; i < rows.keys.size(); ++i) {
      found[rows.keys[i]] = {std::string_view(rows.vectors).substr(i * vector_bytes, vector_bytes),
                             rows.payloads[i]};
    }
  }
  out.__isset.payloads = true;
  out.__isset.vectors = reading.with_vectors;
  out.vectors.dimension = static_cast<std::int32_t>(collection.space.dimension);
  out.vectors.__set_element_type(ToApi(collection.space.type));
  std::size_t bytes = 0;
  for (std::size_t i = 0; i < reading.keys.size(); ++i) {
    const auto point = found.find(reading.keys[i]);
    if (point == found.end()) continue;
    const auto [vector, payload] = point->second;
    // The point may have changed since its key was listed.
    if (reading.filter && !reading.filter->Matches(payload)) continue;
    bytes += reading.keys[i].size() + vector.size() + payload.size() + kWireBytesPerPoint;
    if (bytes > kMaxPointsBytes) return i;
    out.ids.push_back(IdOfKey(collection.id_type, reading.keys[i]));
    out.vectors.data.append(vector);
    out.payloads.emplace_back(payload);
  }
  return reading.keys.size();
}

Status ReplyToGet(const PointCallPtr& call, const Callback<api::GetPointsReply>& done,
                  const Reading& reading, const ReadReplies& replies) {
  api::GetPointsReply reply;
  ASSIGN_OR_RETURN(const std::size_t taken,
                   Assemble(call->collection(), reading, replies, reply.points));
  if (taken == reading.keys.size()) return call->Answer(done, std::move(reply));
  return Error(
      Code::kLimitExceeded,
      "the reply would be past the frame limit of {} bytes: ask for fewer points at a time",
      kMaxFrameBytes);
}

Status ReplyWithPage(const PointCallPtr& call, const Callback<api::ScrollPointsReply>& done,
                     const Reading& reading, const ReadReplies& replies) {
  api::ScrollPointsReply reply;
  reply.collection_id = call->collection().id;
  ASSIGN_OR_RETURN(const std::size_t taken,
                   Assemble(call->collection(), reading, replies, reply.points));
  if (taken > 0 && (reading.more || taken < reading.keys.size())) {
    reply.__set_next_after(IdOfKey(call->collection().id_type, reading.keys[taken - 1]));
  }
  return call->Answer(done, std::move(reply));
}

auto ReadsFor(std::vector<std::string> keys, bool with_vectors) {
  return [keys = std::move(keys), with_vectors](const Collection& collection) {
    internal::ReadPointsRequest request = ReadsOf(collection, keys, collection.AllShards());
    request.with_vectors = with_vectors;
    request.with_payloads = true;
    return request;
  };
}

// Reads the points of a scroll's page, and halves the page while they are too large for a reply.
Status ReadPage(const PointCallPtr& call, const Callback<api::ScrollPointsReply>& done,
                const ReadingPtr& reading) {
  return call->Ask(
      ReadsFor(reading->keys, reading->with_vectors),
      [call, done, reading](Result<ReadReplies> replies) {
        if (replies.status().code() == Code::kLimitExceeded && reading->keys.size() > 1) {
          reading->keys.resize(reading->keys.size() / 2);
          reading->more = true;
          call->Run(BytesOfKeys(reading->keys),
                    [call, done, reading] { return ReadPage(call, done, reading); });
          return Status();
        }
        RETURN_IF_ERROR(replies.status());
        const std::size_t bytes = BytesOfReplies(*replies);
        call->Run(bytes, [call, done, reading, found = *std::move(replies)] {
          return ReplyWithPage(call, done, *reading, found);
        });
        return Status();
      });
}

// Each of `lists` has a node's lowest `listed` keys. The page is the lowest `limit` of all.
void ChoosePage(KeyLists lists, std::size_t listed, std::size_t limit, Reading& reading) {
  std::vector<std::string>& keys = reading.keys;
  for (internal::ListKeysReply& list : lists) {
    const auto added = keys.insert(keys.end(), std::make_move_iterator(list.keys.begin()),
                                   std::make_move_iterator(list.keys.end()));
    std::inplace_merge(keys.begin(), added, keys.end());
    keys.erase(std::unique(keys.begin(), keys.end()), keys.end());
    reading.more |= keys.size() >= listed;
    if (keys.size() > limit) keys.resize(limit);
  }
}

Status GetPoints(const api::GetPointsRequest& request, const PointCallPtr& call,
                 const Callback<api::GetPointsReply>& done) {
  const Collection& collection = call->collection();
  const auto reading = std::make_shared<Reading>();
  reading->with_vectors = !request.__isset.with_vectors || request.with_vectors;
  ASSIGN_OR_RETURN(reading->keys, KeysOf(collection.id_type, request.ids));
  std::vector<std::string> distinct = reading->keys;
  std::ranges::sort(distinct);
  distinct.erase(std::unique(distinct.begin(), distinct.end()), distinct.end());
  const bool repeats = distinct.size() < reading->keys.size();
  return call->Ask(ReadsFor(std::move(distinct), reading->with_vectors),
                   [call, done, reading, repeats](Result<ReadReplies> replies) {
                     RETURN_IF_ERROR(replies.status());
                     const std::size_t bytes =
                         repeats ? kMaxPointsBytes
                                 : BytesOfKeys(reading->keys) + BytesOfReplies(*replies);
                     call->Run(bytes, [call, done, reading, found = *std::move(replies)] {
                       return ReplyToGet(call, done, *reading, found);
                     });
                     return Status();
                   });
}

Status ScrolledCollectionIsGone(const api::ScrollPointsRequest& request) {
  return Error(Code::kNotFound,
               "the collection that this scroll of {} began on has been dropped: start again",
               rpc::Quote(request.collection));
}

// Finds the collection of a scroll's `collection_id`. Only after an alias has been switched, or the
// collection dropped, does that take a search through all.
Result<CollectionPtr> FindScrolled(const ClusterView& view,
                                   const api::ScrollPointsRequest& request) {
  Result<CollectionPtr> named = view.Resolve(request.collection);
  if (named.ok() && (*named)->id == request.collection_id) return named;
  if (CollectionPtr found = view.FindById(request.collection_id)) return found;
  return ScrolledCollectionIsGone(request);
}

// A scroll first lists the next keys of every shard, and then reads the lowest of those.
Status ScrollPoints(const api::ScrollPointsRequest& request, const PointCallPtr& call,
                    const Callback<api::ScrollPointsReply>& done) {
  const Collection& collection = call->collection();
  // The name may have passed to a new collection just before the admission.
  if (request.__isset.collection_id && collection.id != request.collection_id) {
    return ScrolledCollectionIsGone(request);
  }
  const std::int32_t asked = request.__isset.limit ? request.limit : kDefaultScrollLimit;
  RETURN_IF_ERROR(CheckRange("the page's limit", asked, kMaxPointsPerRequest));
  const auto reading = std::make_shared<Reading>();
  reading->with_vectors = !request.__isset.with_vectors || request.with_vectors;
  internal::ListKeysRequest list;
  if (request.__isset.filter) {
    ASSIGN_OR_RETURN(reading->filter, FromApi(request.filter));
    list.__set_filter(request.filter);
  }
  if (request.__isset.after) {
    const Result<std::string> key = KeyOf(collection.id_type, request.after);
    RETURN_IF_ERROR(key.status().In("the point to scroll after"));
    list.__set_after(*key);
  }
  const std::size_t limit = std::min<std::size_t>(
      asked, kMaxPointsBytes / (VectorBytes(collection, *reading) + 2 * kWireBytesPerPoint));
  // One key more shows whether this is the last page.
  const std::size_t listed = std::min(limit + 1, kMaxPointsPerRequest);
  list.limit = static_cast<std::int32_t>(listed);
  return call->Ask([list](const Collection& now) { return OfEveryShard(now, list); },
                   [call, done, reading, listed, limit](Result<KeyLists> replies) {
                     RETURN_IF_ERROR(replies.status());
                     std::size_t bytes = 0;
                     for (const internal::ListKeysReply& reply : *replies)
                       bytes += BytesOfKeys(reply.keys);
                     call->Run(bytes, [call, done, reading, listed, limit,
                                       lists = *std::move(replies)]() mutable {
                       ChoosePage(std::move(lists), listed, limit, *reading);
                       return ReadPage(call, done, reading);
                     });
                     return Status();
                   });
}

Status CountPoints(const api::CountPointsRequest& request, const PointCallPtr& call,
                   const Callback<api::CountPointsReply>& done) {
  internal::CountShardsRequest count;
  if (request.__isset.filter) {
    RETURN_IF_ERROR(FromApi(request.filter).status());
    count.__set_filter(request.filter);
  }
  return call->Ask([count](const Collection& now) { return OfEveryShard(now, count); },
                   [call, done](const Result<std::vector<internal::CountShardsReply>>& replies) {
                     RETURN_IF_ERROR(replies.status());
                     api::CountPointsReply total;
                     for (const internal::CountShardsReply& reply : *replies)
                       total.points += reply.points;
                     return call->Answer(done, total);
                   });
}

}  // namespace

Status HandleGetPoints(const PointTools& tools, const CallContext& context,
                       api::GetPointsRequest& request, const Callback<api::GetPointsReply>& done) {
  return BeginPointCall(
      tools, context, request, done,
      [done](const auto& asked, const PointCallPtr& call) { return GetPoints(asked, call, done); });
}

Status HandleScrollPoints(const PointTools& tools, const CallContext& context,
                          api::ScrollPointsRequest& request,
                          const Callback<api::ScrollPointsReply>& done) {
  if (request.__isset.collection_id) {
    ASSIGN_OR_RETURN(const CollectionPtr collection,
                     FindScrolled(*tools.cluster.catalog.view(), request));
    request.collection = collection->name;
  }
  return BeginPointCall(tools, context, request, done,
                        [done](const auto& asked, const PointCallPtr& call) {
                          return ScrollPoints(asked, call, done);
                        });
}

Status HandleCountPoints(const PointTools& tools, const CallContext& context,
                         api::CountPointsRequest& request,
                         const Callback<api::CountPointsReply>& done) {
  return BeginPointCall(tools, context, request, done,
                        [done](const auto& asked, const PointCallPtr& call) {
                          return CountPoints(asked, call, done);
                        });
}

}  // namespace gorgeous::coordinator
