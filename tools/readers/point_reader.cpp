#include "tools/readers/point_reader.h"

namespace gorgeous::readers {

FileIds IdsOf(const Point& point) {
  if (!point.id) return FileIds::kNone;
  return point.id_is_text ? FileIds::kText : FileIds::kNumbers;
}

Status CheckIdsAlike(const Point& point, FileIds first) {
  if (point.id.has_value() == (first != FileIds::kNone)) return {};
  return Error(Code::kInvalidArgument,
               "the point has {} id, unlike the first: give every point an id, or none",
               point.id ? "an" : "no");
}

Status FileNotes::At(std::uint64_t place, const Status& outcome) const {
  return outcome.ok() ? outcome : outcome.In(fmt::format("{}: {} {}", name, unit, place));
}

Result<std::optional<Point>> PointReader::Next(Deadline deadline) {
  if (peeked_) return std::exchange(peeked_, std::nullopt);
  return Read(deadline);
}

Result<const Point*> PointReader::Peek() {
  ASSIGN_OR_RETURN(peeked_, Next());
  return peeked_ ? &*peeked_ : nullptr;
}

}  // namespace gorgeous::readers
