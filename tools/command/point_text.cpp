#include "tools/command/point_text.h"

#include <charconv>

#include "common/points/point_key.h"
#include "thrift/vectors.h"

namespace gorgeous::command {

Result<api::PointId> ParseId(const api::CollectionConfig& config, std::string_view text) {
  api::PointId id;
  if (config.id_type == api::IdType::STRING) {
    RETURN_IF_ERROR(CheckTextId(text));
    id.__set_text(std::string(text));
    return id;
  }
  std::int64_t number = 0;
  std::from_chars(text.data(), text.data() + text.size(), number);
  if (std::to_string(number) != text) {
    return Error(Code::kInvalidArgument,
                 "the id {} is not a plain 64-bit integer, as this collection's ids are: other "
                 "ids need a collection made with --ids string",
                 DescribeKey(IdType::kString, text));
  }
  id.__set_number(number);
  return id;
}

Result<std::vector<api::PointId>> ParseIds(const api::CollectionConfig& config,
                                           std::span<const std::string> texts) {
  std::vector<api::PointId> ids;
  for (const std::string& text : texts) {
    const Result<api::PointId> id = ParseId(config, text);
    RETURN_IF_ERROR(id.status());
    ids.push_back(*id);
  }
  return ids;
}

std::string IdText(const api::PointId& id) {
  return id.__isset.text ? id.text : std::to_string(id.number);
}

std::string IdHeading(const api::PointId& example) { return example.__isset.text ? "ID" : ">ID"; }

Status ForEachPoint(const api::Points& points, const PointVisitor& visit) {
  VectorsView view;
  std::vector<float> vector;
  if (!points.vectors.data.empty()) {
    RETURN_IF_ERROR(Validate({.dimension = static_cast<std::uint32_t>(points.vectors.dimension)}));
    ASSIGN_OR_RETURN(view, VectorsView::Of(points.vectors, points.vectors.dimension));
    vector.resize(points.vectors.dimension);
  }
  const std::size_t count = points.ids.size();
  if ((!vector.empty() && view.rows != count) ||
      (!points.payloads.empty() && points.payloads.size() != count)) {
    return {Code::kInternal, "the reply is malformed: its lists differ in length"};
  }
  for (std::size_t i = 0; i < count; ++i) {
    if (!vector.empty()) view.ToFloats(i, vector);
    const std::string_view payload =
        points.payloads.empty() ? std::string_view() : points.payloads[i];
    RETURN_IF_ERROR(visit(points.ids[i], vector, payload));
  }
  return {};
}

}  // namespace gorgeous::command
