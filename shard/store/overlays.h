#pragma once

#include <memory>
#include <span>
#include <vector>

#include "shard/store/merge_policy.h"
#include "shard/store/part_builder.h"

// Gives a replica's segments without a graph their overlays, whose base is its largest segment.
namespace gorgeous::store {

// Whether `part` would gain from an overlay and has none, though there is memory for it.
bool LacksOverlay(const View& view, const Part& part);

// The part as the merge policy sees it, with the overlay that it has now.
SegmentSize SizeOf(const View& view, const Part& part);
// The same once it has the overlay that it lacks. A policy that went by today's cost would give a
// graph to rows for which the cheaper overlay is enough.
SegmentSize SizeWithOverlay(const View& view, const Part& part);

// Builds the overlay of a part, if it LacksOverlay.
Status AddOverlay(const View& view, const Part& part, const BuildOptions& options);

// Builds the overlays that searches will need once `made` has replaced `sources` in `view`, so that
// none has to scan the rows meanwhile. `made` holds the live rows of `sources` in order. If it has
// no graph, it gets an overlay that takes over their links. If it becomes the largest segment, the
// other segments get overlays over it. One that cannot be built is left out.
void AddOverlaysForMerge(const View& view, const BuiltPart& made, std::span<const Part> sources,
                         const BuildOptions& options);

// Frees the overlays whose base is no longer the largest segment.
void DropStaleOverlays(const View& view);

}  // namespace gorgeous::store
