#include "thrift/convert.h"

#include <charconv>
#include <cmath>

#include "common/base/byte_size.h"
#include "common/base/strings.h"

namespace gorgeous {

api::GorgeousError ToApi(const Status& status) {
  api::GorgeousError error;
  error.__set_code(ToApi(status.code()));
  error.__set_message(status.message());
  error.__set_retryable(status.retryable());
  return error;
}

Status FromApi(const api::GorgeousError& error) { return {FromApi(error.code), error.message}; }

api::ErrorCode::type ToApi(Code code) { return static_cast<api::ErrorCode::type>(code); }

Code FromApi(const api::ErrorCode::type& code) { return ErrorCodeOf(NumberOf(code)); }

api::ElementType::type ToApi(ElementType type) { return static_cast<api::ElementType::type>(type); }

Result<ElementType> FromApi(const api::ElementType::type& type) {
  const std::int32_t number = NumberOf(type);
  if (number < api::ElementType::FLOAT32 || number > api::ElementType::INT8) {
    return Error(Code::kInvalidArgument,
                 "unknown element type {}: use FLOAT32, FLOAT16, UINT8 or INT8", number);
  }
  return static_cast<ElementType>(number);
}

api::Metric::type ToApi(Metric metric) { return static_cast<api::Metric::type>(metric); }

Result<Metric> FromApi(const api::Metric::type& metric) {
  const std::int32_t number = NumberOf(metric);
  if (number < api::Metric::L2 || number > api::Metric::COSINE) {
    return Error(Code::kInvalidArgument, "unknown metric {}: use L2, IP or COSINE", number);
  }
  return static_cast<Metric>(number);
}

api::IdType::type ToApi(IdType type) { return static_cast<api::IdType::type>(type); }

Result<IdType> IdTypeOf(const api::CollectionConfig& config) {
  const std::int32_t number =
      config.__isset.id_type ? NumberOf(config.id_type) : api::IdType::INT64;
  if (number == api::IdType::INT64 || number == api::IdType::STRING) {
    return static_cast<IdType>(number);
  }
  return Error(Code::kInvalidArgument, "unknown id type {}: use INT64 or STRING", number);
}

api::PointId IdOfKey(IdType type, std::string_view key) {
  api::PointId id;
  if (type == IdType::kString) {
    id.__set_text(std::string(key));
  } else {
    id.__set_number(NumberOfKey(key));
  }
  return id;
}

Result<std::string> KeyOf(IdType type, const api::PointId& id) {
  if (type == IdType::kInt64) {
    if (id.__isset.number && !id.__isset.text) return KeyOfNumber(id.number);
    return Status(Code::kInvalidArgument,
                  id.__isset.text ? "its id is text, but the collection's ids are integers"
                                  : "its id has no number");
  }
  if (!id.__isset.text || id.__isset.number) {
    return Status(Code::kInvalidArgument,
                  id.__isset.number ? "its id is a number, but the collection's ids are strings"
                                    : "its id has no text");
  }
  RETURN_IF_ERROR(CheckTextId(id.text));
  return id.text;
}

Result<Filter> FromApi(const api::Filter& filter) {
  return Filter::Parse(filter.expression, filter.parameters);
}

api::MemoryBudget ToApi(const MemoryBudget& budget) {
  api::MemoryBudget out;
  if (budget.share > 0) out.__set_share(budget.share);
  if (budget.bytes > 0) out.__set_size_bytes(static_cast<std::int64_t>(budget.bytes));
  return out;
}

Result<MemoryBudget> FromApi(const api::MemoryBudget& budget) {
  MemoryBudget out;
  if (budget.__isset.share) {
    if (!(budget.share > 0)) {
      return Error(Code::kInvalidArgument, "the memory budget's share is {}, but must be above 0",
                   budget.share);
    }
    out.share = budget.share;
  }
  if (budget.__isset.size_bytes) {
    if (budget.size_bytes <= 0) {
      return Error(Code::kInvalidArgument, "the memory budget is {} bytes, but must be above 0",
                   budget.size_bytes);
    }
    out.bytes = static_cast<std::uint64_t>(budget.size_bytes);
  }
  return out;
}

std::optional<api::MemoryBudget> ParseMemoryBudget(std::string_view text) {
  api::MemoryBudget budget;
  if (text.ends_with('%')) {
    const std::string_view digits = Trim(text.substr(0, text.size() - 1));
    const char* const end = digits.data() + digits.size();
    double percent = 0;
    if (std::from_chars(digits.data(), end, percent).ptr != end) return {};
    if (!(percent > 0 && std::isfinite(percent))) return {};
    budget.__set_share(percent / 100);
    return budget;
  }
  const Result<std::uint64_t> bytes = ParseByteSize(text);
  if (!bytes.ok() || *bytes == 0) return {};
  budget.__set_size_bytes(static_cast<std::int64_t>(*bytes));
  return budget;
}

api::CollectionConfig ToApi(const Space& space) {
  api::CollectionConfig config;
  config.__set_dimension(static_cast<std::int32_t>(space.dimension));
  config.__set_element_type(ToApi(space.type));
  config.__set_metric(ToApi(space.metric));
  return config;
}

Result<Space> SpaceOf(const api::CollectionConfig& config) {
  if (config.dimension < 0) {
    return Error(Code::kInvalidArgument, "the dimension is {}, but must be from 1 to {}",
                 config.dimension, kMaxDimension);
  }
  Space space{.dimension = static_cast<std::uint32_t>(config.dimension)};
  if (config.__isset.element_type) {
    ASSIGN_OR_RETURN(space.type, FromApi(config.element_type));
  }
  if (config.__isset.metric) {
    ASSIGN_OR_RETURN(space.metric, FromApi(config.metric));
  }
  RETURN_IF_ERROR(Validate(space));
  return space;
}

}  // namespace gorgeous
