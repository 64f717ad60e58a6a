#include "shard/store/overlays.h"

#include <algorithm>

#include "shard/index/build_overlay.h"
#include "shard/store/memory_fit.h"

namespace gorgeous::store {
namespace {

const Segment& BaseOf(const View& view) { return *view.parts.front().segment->index(); }

// The new overlay would replace others that take `freed_bytes`.
bool DeservesOverlay(const View& view, const Segment& segment, std::uint64_t freed_bytes) {
  return IsWorthAnOverlay(BaseOf(view), segment) &&
         Overlay::BytesFor(segment.info().rows) <= BytesBeforeMerge(view) + freed_bytes;
}

Result<std::shared_ptr<const Overlay>> Build(const Segment& base, const StoredSegment& segment,
                                             std::span<const EarlierOverlay> earlier,
                                             const BuildOptions& options) {
  auto overlay = BuildOverlay(base, *segment.index(), earlier, options);
  RETURN_IF_ERROR(segment.NoteDamage(overlay.status()));
  return overlay;
}

std::vector<EarlierOverlay> OverlaysOfSources(const Segment& base, const BuiltPart& made,
                                              std::span<const Part> sources) {
  std::vector<EarlierOverlay> earlier;
  std::size_t next_row = 0;
  for (const Part& source : sources) {
    std::vector<std::uint32_t> new_rows(source.live->size(), EarlierOverlay::kLeftOut);
    source.live->ForEach(
        [&](std::uint32_t old) { new_rows[old] = made.vertex_of_row[next_row++]; });
    if (auto overlay = source.segment->OverlayOver(base))
      earlier.push_back({std::move(overlay), std::move(new_rows)});
  }
  return earlier;
}

SegmentSize SizeIf(bool has_overlay, const View& view, const Part& part) {
  const SegmentInfo& info = part.segment->index()->info();
  return {
      .rows = info.rows,
      .live_rows = part.live->count(),
      .has_graph = info.graph_degree > 0,
      .has_overlay = has_overlay,
      .search_cost = has_overlay ? Overlay::SearchCost(BaseOf(view), info.rows) : info.scan_cost};
}

}  // namespace

bool LacksOverlay(const View& view, const Part& part) {
  return !part.segment->OverlayOver(BaseOf(view)) &&
         DeservesOverlay(view, *part.segment->index(), 0);
}

SegmentSize SizeOf(const View& view, const Part& part) {
  const std::shared_ptr<const Overlay> overlay = part.segment->OverlayOver(BaseOf(view));
  return SizeIf(overlay && overlay->serves_searches(), view, part);
}

SegmentSize SizeWithOverlay(const View& view, const Part& part) {
  return LacksOverlay(view, part) ? SizeIf(true, view, part) : SizeOf(view, part);
}

Status AddOverlay(const View& view, const Part& part, const BuildOptions& options) {
  if (view.parts.empty() || !LacksOverlay(view, part)) return {};
  ASSIGN_OR_RETURN(auto overlay, Build(BaseOf(view), *part.segment, {}, options));
  part.segment->AddOverlay(std::move(overlay));
  return {};
}

void AddOverlaysForMerge(const View& view, const BuiltPart& made, std::span<const Part> sources,
                         const BuildOptions& options) {
  const StoredSegment& segment = *made.part.segment;
  std::uint64_t freed_bytes = 0;
  for (const Part& source : sources) freed_bytes += source.segment->overlay_bytes();
  if (DeservesOverlay(view, *segment.index(), freed_bytes)) {
    auto overlay =
        Build(BaseOf(view), segment, OverlaysOfSources(BaseOf(view), made, sources), options);
    if (overlay.ok()) segment.AddOverlay(*std::move(overlay));
  }
  std::vector<Part> staying = view.parts;
  std::erase_if(staying, [&](const Part& part) {
    return std::ranges::count(sources, part.id(), &Part::id) > 0;
  });
  if (staying.empty() || staying.front().live->size() >= made.part.live->size()) return;
  for (const Part& part : staying) {
    if (part.segment->overlay_bytes() == 0 ||
        !IsWorthAnOverlay(*segment.index(), *part.segment->index()))
      continue;
    auto overlay = Build(*segment.index(), *part.segment, {}, options);
    if (overlay.ok()) part.segment->AddOverlay(*std::move(overlay));
  }
}

void DropStaleOverlays(const View& view) {
  for (const Part& part : view.parts) part.segment->KeepOnlyOverlayOver(BaseOf(view));
}

}  // namespace gorgeous::store
