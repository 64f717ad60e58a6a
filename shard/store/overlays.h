#pragma once

#include <memory>
#include <span>
#include <vector>

#include "shard/store/merge_policy.h"
#include "shard/store/part_builder.h"

// Gives a replica's segments without a graph their overlays, whose base is its largest segment.
namespace gorgeous::store {

// Whether `part` would gain from an overlay, and has none. `view` has at least one part.
bool LacksOverlay(const View& view, const Part& part);

// The part as the merge policy sees it. With `foreseeing`, one that LacksOverlay counts as if it
// had one.
SegmentSize SizeOf(const View& view, const Part& part, bool foreseeing);

// Builds the overlay of `made`, if it is worth one. It holds the live rows of `sources` in order,
// and takes over their links.
Status LinkPart(const View& view, const BuiltPart& made, std::span<const Part> sources,
                const BuildOptions& options);
Status LinkPart(const View& view, const Part& part, const BuildOptions& options);

// The overlays of a replica's segments over a segment that is about to become its largest.
class NextOverlays {
 public:
  // Leaves out the parts `replaced`, and those that cannot be read.
  static Result<NextOverlays> Build(const View& view, const Part& base,
                                    std::span<const Part> replaced, const BuildOptions& options);
  // Call this once the base is installed.
  void Attach() &&;

 private:
  std::vector<std::pair<std::shared_ptr<const StoredSegment>, std::shared_ptr<const Overlay>>>
      made_;
};

}  // namespace gorgeous::store
