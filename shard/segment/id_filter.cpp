#include "shard/segment/id_filter.h"

#include <xxhash.h>

namespace gorgeous::segment {

HashedKey::HashedKey(std::string_view bytes)
    : key(bytes), hash(XXH3_64bits(bytes.data(), bytes.size())) {}

}  // namespace gorgeous::segment
