#pragma once

#include <cstdint>
#include <cstring>
#include <optional>

#include "common/base/status.h"
#include "common/points/filter.h"
#include "common/points/point_key.h"
#include "common/vector/memory_budget.h"
#include "common/vector/space.h"
#include "gen/gorgeous_types.h"
#include "thrift/api_limits.h"

// Converts between the API's generated types and our own. Thrift checks neither enum values nor
// signs, so a conversion from the wire can fail.
namespace gorgeous {

// Reads a generated enum as a number. Generated readers store any 32-bit value in one, and loading
// an unknown value as the enum is undefined behaviour.
template <typename Enum>
std::int32_t NumberOf(const Enum& value) {
  static_assert(sizeof(Enum) == sizeof(std::int32_t));
  std::int32_t number = 0;
  std::memcpy(&number, &value, sizeof(number));
  return number;
}

// `status` must be an error.
api::GorgeousError ToApi(const Status& status);
// Always returns an error. An unknown code, as from a later version, becomes kInternal.
Status FromApi(const api::GorgeousError& error);

api::ErrorCode::type ToApi(Code code);
Code FromApi(const api::ErrorCode::type& code);

api::ElementType::type ToApi(ElementType type);
Result<ElementType> FromApi(const api::ElementType::type& type);

api::Metric::type ToApi(Metric metric);
Result<Metric> FromApi(const api::Metric::type& metric);

api::IdType::type ToApi(IdType type);
// Returns the config's id type, or INT64 if it has none.
Result<IdType> IdTypeOf(const api::CollectionConfig& config);

api::PointId IdOfKey(IdType type, std::string_view key);
// Returns the key under which the id is stored. Refuses an id of the other type, and text that
// CheckTextId refuses.
Result<std::string> KeyOf(IdType type, const api::PointId& id);

Result<Filter> FromApi(const api::Filter& filter);

api::MemoryBudget ToApi(const MemoryBudget& budget);
Result<MemoryBudget> FromApi(const api::MemoryBudget& budget);
// Reads a share like "20%" or a size like "512MiB". Empty unless the text is one, above 0.
std::optional<api::MemoryBudget> ParseMemoryBudget(std::string_view text);

// Sets the dimension, the element type and the metric.
api::CollectionConfig ToApi(const Space& space);
// Unset fields take their defaults. The result has passed Validate.
Result<Space> SpaceOf(const api::CollectionConfig& config);

}  // namespace gorgeous
