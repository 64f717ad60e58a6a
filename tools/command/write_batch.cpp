#include "tools/command/write_batch.h"

#include "tools/command/batches.h"
#include "tools/command/point_text.h"

namespace gorgeous::command {
namespace {

constexpr std::size_t kWriteBatchPoints = 4096;
constexpr std::size_t kWriteBatchBytes = 4 << 20;

}  // namespace

Status WriteBatch::CheckParts(const readers::Point& point) const {
  if (!point.id) {
    return {
        Code::kInvalidArgument,
        R"(the point has no "id": give --id-column or --metadata, or let import number the points)"};
  }
  if (point.vector.empty() && !point.payload) {
    return {Code::kInvalidArgument, R"(the point has neither a "vector" nor a "payload")"};
  }
  if (point.vector.empty() || point.vector.size() == space_.dimension) return {};
  return Error(Code::kInvalidArgument, "the vector has dimension {}, but the collection has {}",
               point.vector.size(), space_.dimension);
}

Status WriteBatch::Add(const readers::FileNotes& file, readers::Point point) {
  RETURN_IF_ERROR(file.At(point.place, CheckParts(point)));
  const std::string id_text = std::move(point.id).value_or("");
  Result<api::PointId> id = ParseId(config_, id_text);
  RETURN_IF_ERROR(file.At(point.place, id.status()));
  const bool has_vector = !point.vector.empty();
  if (has_vector) {
    RETURN_IF_ERROR(
        CheckRow(space_, point.vector, NounFor(file, "row"), point.place).In(file.name));
  }

  std::string payload = std::move(point.payload).value_or("");
  const std::size_t vector_bytes = point.vector.size() * sizeof(float);
  bytes_ += id_text.size() + vector_bytes + payload.size();
  last_place_ = point.place;
  if (points_++ == 0) first_place_ = last_place_;

  // A step writes its points before its payloads, so a point that follows a change to its own
  // payload needs a new step.
  if (steps_.empty() || (has_vector && steps_.back().distinct_payload_ids.contains(id_text))) {
    api::Points& points = steps_.emplace_back().points;
    points.__isset.vectors = points.__isset.payloads = true;
    points.vectors.dimension = config_.dimension;
  }
  Step& step = steps_.back();
  if (has_vector) {
    step.points.ids.push_back(*std::move(id));
    step.points.vectors.data.append(reinterpret_cast<const char*>(point.vector.data()),
                                    vector_bytes);
    step.points.payloads.push_back(std::move(payload));
  } else {
    step.payload_ids.push_back(*std::move(id));
    step.payloads.push_back(std::move(payload));
    step.distinct_payload_ids.insert(id_text);
  }
  return {};
}

bool WriteBatch::full() const { return points_ >= kWriteBatchPoints || bytes_ >= kWriteBatchBytes; }

}  // namespace gorgeous::command
