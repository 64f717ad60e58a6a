#include "shard/segment/components.h"

#include "shard/segment/coding.h"

namespace gorgeous::segment {

void PutComponent(Component kind, std::string_view description, std::string& directory) {
  PutVarint(static_cast<std::uint64_t>(kind), directory);
  PutString(description, directory);
}

Result<std::map<Component, std::string_view>> SplitDirectory(const PagedFile& file,
                                                             std::string_view directory) {
  constexpr Component kLastKnown = Component::kRowTable;
  std::map<Component, std::string_view> components;
  for (Decoder in(directory); !in.rest().empty();) {
    const std::uint64_t kind = in.Varint();
    const std::string_view description = in.String();
    if (!in.ok() || kind == 0) return file.Malformed("directory");
    if (kind > static_cast<std::uint64_t>(kLastKnown)) {
      return Error(Code::kFailedPrecondition,
                   "{} has a component of kind {}, which this program does not know: upgrade it",
                   file.path(), kind);
    }
    if (!components.emplace(static_cast<Component>(kind), description).second)
      return file.Malformed("directory");
  }
  return components;
}

}  // namespace gorgeous::segment
