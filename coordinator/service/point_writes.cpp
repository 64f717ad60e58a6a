// The service's calls that write points: upsert, set payloads and delete. Each checks the whole
// request before it writes anything, and an error names the point.

#include <algorithm>
#include <deque>

#include "common/points/payload.h"
#include "common/results/first_of_each.h"
#include "coordinator/service/components.h"
#include "coordinator/service/point_admission.h"
#include "thrift/convert.h"
#include "thrift/request_checks.h"

namespace gorgeous::coordinator {
namespace {

// Keeps other writes from waiting long behind a deletion by filter.
constexpr std::size_t kKeysPerRemoval = 2048;

Status CheckOneEach(std::size_t ids, std::size_t count, std::string_view what) {
  if (count == ids) return {};
  return Error(Code::kInvalidArgument, "the request has {} ids but {} {}", ids, count, what);
}

// A wider element type can make a request larger than the frame that it came in.
Status CheckStoredSize(const std::vector<std::string>& keys,
                       const std::vector<std::string>& payloads, std::size_t vector_bytes) {
  std::size_t bytes = keys.size() * vector_bytes;
  for (const std::string& key : keys) bytes += key.size();
  for (const std::string& payload : payloads) bytes += payload.size();
  if (bytes <= kMaxFrameBytes) return {};
  return Error(Code::kLimitExceeded,
               "the points take {} bytes as stored, but the limit is {}: send smaller batches",
               bytes, kMaxFrameBytes);
}

// Returns the last point of each id. `payloads` is empty or has one for each id, and so has
// `vectors` unless it is null.
Result<std::vector<PointWrite::Point>> CheckedPoints(const Collection& collection,
                                                     const std::vector<api::PointId>& ids,
                                                     const std::vector<std::string>& payloads,
                                                     const VectorsView* vectors) {
  const Space& space = collection.space;
  ASSIGN_OR_RETURN(const std::vector<std::string> keys, KeysOf(collection.id_type, ids));
  RETURN_IF_ERROR(CheckStoredSize(keys, payloads, vectors != nullptr ? space.vector_bytes() : 0));
  std::vector<PointWrite::Point> points(keys.size());
  std::vector<float> floats(space.dimension);
  const auto take = [&](std::size_t i) -> Status {
    points[i].key = keys[i];
    if (vectors != nullptr)
      RETURN_IF_ERROR(AppendVector(space, *vectors, i, i, floats, points[i].vector));
    if (!payloads.empty()) {
      ASSIGN_OR_RETURN(points[i].payload, CompactPayload(payloads[i]));
    }
    return {};
  };
  for (std::size_t i = 0; i < keys.size(); ++i) {
    if (const Status taken = take(i); !taken.ok()) {
      return taken.In(fmt::format("point {} (id {})", i, DescribeKey(collection.id_type, keys[i])));
    }
  }
  std::ranges::reverse(points);
  KeepFirstOfEach(points, [](const PointWrite::Point& point) { return point.key; });
  return points;
}

// The last step of a write. It is told how many of the distinct keys named a point, or 0 for an
// upsert, once every replica has synced its part.
using Written = std::function<Status(std::int64_t existed)>;

// Divides one call's points into writes that each fit a log entry, and hands those to the sequencer
// one after another.
class WriteSteps : public std::enable_shared_from_this<WriteSteps> {
 public:
  WriteSteps(PointCallPtr call, PointWrite::Kind kind, Written written)
      : call_(std::move(call)), kind_(kind), written_(std::move(written)) {}

  // A change of payload writes the stored vector again, so a small request can need many steps.
  Status Write(std::vector<PointWrite::Point> points) {
    const std::size_t vector_bytes =
        kind_ == PointWrite::Kind::kRemove ? 0 : call_->collection().space.vector_bytes();
    for (PointWrite::Point& point : points) {
      const std::size_t bytes = point.key.size() + vector_bytes + point.payload.size();
      if (steps_.empty() || steps_.back().stored_bytes + bytes > kMaxFrameBytes) {
        steps_.push_back({.kind = kind_, .only_if = filter_});
      }
      steps_.back().stored_bytes += bytes;
      steps_.back().points.push_back(std::move(point));
    }
    return Next();
  }

  Status RemoveMatching(const api::Filter& filter) {
    filter_ = {filter.expression, filter.parameters};
    return Next();
  }

 private:
  Status Next() {
    if (steps_.empty()) return filter_ ? ListMatches(*filter_) : written_(existed_);
    // Backpressure on a later step is waited out here. A call that is large enough to fill the
    // memtables by itself would never end if the client had to send it again from its start.
    const bool retries = std::exchange(begun_, true) || filter_;
    PointWrite step = std::move(steps_.front());
    if (retries) steps_.front() = step;
    return call_->Write(std::move(step),
                        [self = shared_from_this(), retries](const Result<std::int64_t>& existed) {
                          if (retries && existed.status().code() == Code::kOverloaded)
                            return self->Next();
                          RETURN_IF_ERROR(existed.status());
                          self->existed_ += *existed;
                          self->steps_.pop_front();
                          return self->Next();
                        });
  }

  // Finds the next keys that pass the filter, and removes them.
  Status ListMatches(const PointWrite::Condition& filter) {
    internal::ListKeysRequest list;
    list.__isset.filter = true;
    list.filter.expression = filter.expression;
    list.filter.__set_parameters(filter.parameters);
    list.limit = kKeysPerRemoval;
    if (after_) list.__set_after(*after_);
    return call_->Ask(
        [list](const Collection& collection) { return OfEveryShard(collection, list); },
        [self = shared_from_this()](const Result<std::vector<internal::ListKeysReply>>& lists) {
          RETURN_IF_ERROR(lists.status());
          std::set<std::string> keys;
          for (const internal::ListKeysReply& reply : *lists)
            keys.insert(reply.keys.begin(), reply.keys.end());
          if (keys.empty()) return self->written_(self->existed_);
          std::vector<PointWrite::Point> points;
          for (auto key = keys.begin(); key != keys.end() && points.size() < kKeysPerRemoval; ++key)
            points.push_back({*key});
          self->after_ = points.back().key;
          return self->Write(std::move(points));
        });
  }

  const PointCallPtr call_;
  const PointWrite::Kind kind_;
  const Written written_;
  std::deque<PointWrite> steps_;
  bool begun_ = false;
  std::int64_t existed_ = 0;
  std::optional<PointWrite::Condition> filter_;
  std::optional<std::string> after_;
};

Status WritePoints(const api::UpsertPointsRequest& request, const PointCallPtr& call,
                   Written written) {
  const api::Points& points = request.points;
  VectorsView vectors;
  if (points.__isset.vectors && !(points.ids.empty() && points.vectors.data.empty())) {
    ASSIGN_OR_RETURN(vectors, VectorsView::Of(points.vectors, call->collection().space.dimension));
  }
  RETURN_IF_ERROR(CheckOneEach(points.ids.size(), vectors.rows, "vectors"));
  if (points.__isset.payloads) {
    RETURN_IF_ERROR(CheckOneEach(points.ids.size(), points.payloads.size(), "payloads"));
  }
  ASSIGN_OR_RETURN(auto checked,
                   CheckedPoints(call->collection(), points.ids, points.payloads, &vectors));
  return std::make_shared<WriteSteps>(call, PointWrite::Kind::kUpsert, std::move(written))
      ->Write(std::move(checked));
}

Status WritePoints(const api::SetPayloadsRequest& request, const PointCallPtr& call,
                   Written written) {
  RETURN_IF_ERROR(CheckOneEach(request.ids.size(), request.payloads.size(), "payloads"));
  ASSIGN_OR_RETURN(auto checked,
                   CheckedPoints(call->collection(), request.ids, request.payloads, nullptr));
  return std::make_shared<WriteSteps>(call, PointWrite::Kind::kSetPayload, std::move(written))
      ->Write(std::move(checked));
}

Status WritePoints(const api::DeletePointsRequest& request, const PointCallPtr& call,
                   Written written) {
  if (request.__isset.ids == request.__isset.filter) {
    return {Code::kInvalidArgument, "give either ids or a filter to delete by"};
  }
  const auto steps =
      std::make_shared<WriteSteps>(call, PointWrite::Kind::kRemove, std::move(written));
  if (request.__isset.filter) {
    RETURN_IF_ERROR(FromApi(request.filter).status());
    call->RunWithPointsAtRest(
        [steps, filter = request.filter] { return steps->RemoveMatching(filter); });
    return {};
  }
  ASSIGN_OR_RETURN(auto checked, CheckedPoints(call->collection(), request.ids, {}, nullptr));
  return steps->Write(std::move(checked));
}

}  // namespace

Status HandleUpsertPoints(Components& parts, const CallContext& context,
                          api::UpsertPointsRequest& request,
                          const Callback<api::UpsertPointsReply>& done) {
  return BeginPointCall(parts.writing, context, request, done,
                        [&parts, done](const auto& asked, const PointCallPtr& call) {
                          return WritePoints(
                              asked, call,
                              [&parts, done, call, points = asked.points.ids.size()](std::int64_t) {
                                parts.points_written.Add(points);
                                call->activity()->points_changed += points;
                                return call->Answer(done, api::UpsertPointsReply());
                              });
                        });
}

Status HandleSetPayloads(Components& parts, const CallContext& context,
                         api::SetPayloadsRequest& request,
                         const Callback<api::SetPayloadsReply>& done) {
  return BeginPointCall(parts.writing, context, request, done,
                        [&parts, done](const auto& asked, const PointCallPtr& call) {
                          return WritePoints(asked, call,
                                             [&parts, done, call](std::int64_t existed) {
                                               parts.points_written.Add(existed);
                                               call->activity()->payloads_set += existed;
                                               api::SetPayloadsReply reply;
                                               reply.updated = existed;
                                               return call->Answer(done, reply);
                                             });
                        });
}

Status HandleDeletePoints(Components& parts, const CallContext& context,
                          api::DeletePointsRequest& request,
                          const Callback<api::DeletePointsReply>& done) {
  return BeginPointCall(parts.writing, context, request, done,
                        [&parts, done](const auto& asked, const PointCallPtr& call) {
                          return WritePoints(asked, call,
                                             [&parts, done, call](std::int64_t existed) {
                                               parts.points_deleted.Add(existed);
                                               call->activity()->points_changed += existed;
                                               api::DeletePointsReply reply;
                                               reply.deleted = existed;
                                               return call->Answer(done, reply);
                                             });
                        });
}

}  // namespace gorgeous::coordinator
