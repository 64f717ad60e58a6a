#pragma once

#include <cstdint>

#include "shard/store/view.h"

// Keeps a replica within its memory budget as it changes. Each segment is built for the budget of
// its own rows, so dead rows, the memtable and appended segments would all come on top. The vector
// caches pay for those first, since that costs only a few more reads. A merge frees the rest.
namespace gorgeous::store {

// What the segments would leave of the budget if they gave up their vector caches.
std::uint64_t AvailableBytes(const View& view);

// The same of the budget plus the excess that is tolerated. NeedsMergeToFit is false while any is
// left.
std::uint64_t BytesBeforeMerge(const View& view);

// Whether the vector caches must shrink, or may grow again while leaving `headroom_bytes` of the
// budget unused. With headroom they do not follow each rise and fall of a memtable.
bool VectorCachesNeedFitting(const View& view, std::uint64_t headroom_bytes);
// Shrinks or grows them accordingly. Growing waits for the disk.
Status FitVectorCaches(const View& view, std::uint64_t headroom_bytes);

// Whether the segments are well over the budget even without their vector caches, and a merge of
// them all would mend that.
bool NeedsMergeToFit(const View& view);

}  // namespace gorgeous::store
