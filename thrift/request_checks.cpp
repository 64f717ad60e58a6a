#include "thrift/request_checks.h"

#include "thrift/convert.h"

namespace gorgeous {

Status CheckRange(std::string_view what, std::int64_t value, std::int64_t most) {
  if (value < 1) {
    return Error(Code::kInvalidArgument, "{} is {}, but must be at least 1", what, value);
  }
  if (value <= most) return {};
  return Error(Code::kLimitExceeded, "{} is {}, but the limit is {}", what, value, most);
}

Status AppendVector(const Space& space, const VectorsView& view, std::size_t index,
                    std::uint64_t number, std::span<float> floats, std::string& out) {
  view.ToFloats(index, floats);
  RETURN_IF_ERROR(CheckVectors(space, floats, "row", number));
  if (view.type == space.type) {
    out.append(reinterpret_cast<const char*>(view.data) + index * view.row_bytes, view.row_bytes);
    return {};
  }
  out.resize(out.size() + space.vector_bytes());
  auto* stored = reinterpret_cast<std::byte*>(out.data() + out.size() - space.vector_bytes());
  RETURN_IF_ERROR(FromFloats(space, floats, number, stored));
  if (space.type != ElementType::kFloat16) return {};
  ToFloats(space.type, stored, floats);  // Rounding can make it a zero vector.
  return CheckVectors(space, floats, "as float16, row", number);
}

void AppendPayload(std::size_t row, std::string payload, std::vector<std::string>& payloads) {
  if (payload.empty() && payloads.empty()) return;
  payloads.resize(row);
  payloads.push_back(std::move(payload));
}

Result<std::vector<std::string>> KeysOf(IdType type, const std::vector<api::PointId>& ids) {
  std::vector<std::string> keys;
  keys.reserve(ids.size());
  for (const api::PointId& id : ids) {
    Result<std::string> key = KeyOf(type, id);
    if (!key.ok()) return key.status().In(fmt::format("point {}", keys.size()));
    keys.push_back(*std::move(key));
  }
  return keys;
}

}  // namespace gorgeous
