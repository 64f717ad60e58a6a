#include "shard/store/overlays.h"

#include <algorithm>

#include "shard/index/build_overlay.h"

namespace gorgeous::store {
namespace {

const Segment& BaseOf(const View& view) { return *view.parts.front().segment->index(); }

}  // namespace

bool LacksOverlay(const View& view, const Part& part) {
  return IsWorthAnOverlay(BaseOf(view), *part.segment->index()) &&
         !part.segment->OverlayOver(BaseOf(view));
}

SegmentSize SizeOf(const View& view, const Part& part, bool foreseeing) {
  const SegmentInfo& info = part.segment->index()->info();
  const std::shared_ptr<const Overlay> overlay = part.segment->OverlayOver(BaseOf(view));
  const bool has_overlay =
      overlay ? overlay->serves_searches() : foreseeing && LacksOverlay(view, part);
  return {
      .rows = info.rows,
      .live_rows = part.live->count(),
      .has_graph = info.graph_degree > 0,
      .has_overlay = has_overlay,
      .search_cost = has_overlay ? Overlay::SearchCost(BaseOf(view), info.rows) : info.scan_cost};
}

Status LinkPart(const View& view, const BuiltPart& made, std::span<const Part> sources,
                const BuildOptions& options) {
  const StoredSegment& segment = *made.part.segment;
  if (!IsWorthAnOverlay(BaseOf(view), *segment.index())) return {};
  std::vector<EarlierOverlay> earlier;
  std::size_t next_row = 0;
  for (const Part& source : sources) {
    std::vector<std::uint32_t> new_rows(source.live->size(), ~0U);
    source.live->ForEach(
        [&](std::uint32_t old) { new_rows[old] = made.vertex_of_row[next_row++]; });
    if (auto overlay = source.segment->OverlayOver(BaseOf(view)))
      earlier.push_back({std::move(overlay), std::move(new_rows)});
  }
  ASSIGN_OR_RETURN(auto overlay, BuildOverlay(BaseOf(view), *segment.index(), earlier, options));
  segment.SetOverlay(std::move(overlay));
  return {};
}

Status LinkPart(const View& view, const Part& part, const BuildOptions& options) {
  return LinkPart(view, {part}, {}, options);
}

Result<NextOverlays> NextOverlays::Build(const View& view, const Part& base,
                                         std::span<const Part> replaced,
                                         const BuildOptions& options) {
  NextOverlays next;
  std::vector<Part> staying = view.parts;
  std::erase_if(staying, [&](const Part& part) {
    return std::ranges::count(replaced, part.id(), &Part::id) > 0;
  });
  if (staying.empty() || staying.front().live->size() >= base.live->size()) return next;
  for (const Part& part : staying) {
    if (!IsWorthAnOverlay(*base.segment->index(), *part.segment->index())) continue;
    auto overlay = BuildOverlay(*base.segment->index(), *part.segment->index(), {}, options);
    if (overlay.status().code() == Code::kCancelled) return overlay.status();
    if (overlay.ok()) next.made_.emplace_back(part.segment, *std::move(overlay));
  }
  return next;
}

void NextOverlays::Attach() && {
  for (auto& [segment, overlay] : made_) segment->SetOverlay(std::move(overlay));
}

}  // namespace gorgeous::store
