#include "shard/index/build_overlay.h"

#include <algorithm>

#include "shard/index/search/code_scan.h"
#include "shard/index/search/graph_walk.h"

namespace gorgeous {
namespace {

// Fewer rows are scanned as fast as they are looked up. More would take too long to link again.
constexpr std::uint64_t kMinOverlayRows = 1024;
constexpr std::uint64_t kMaxOverlayRows = 1 << 18;
// The walks that link rows read nothing, and so pass over the lists that are not cached.
constexpr double kMostUncachedLists = 0.05;
constexpr double kRecallOfLinkingWalks = 0.95;
// Each trial search scans the segment, and together they scan about this many rows.
constexpr std::uint64_t kRowsScannedByTrial = 1 << 22;
constexpr std::uint64_t kMaxTrialSearches = 512;

std::optional<Effort> EffortToLink(const SegmentData& base) {
  // A graph that needs deeper walks would make linking cost more than it saves.
  constexpr std::uint32_t kLargestQueue = 1024;
  const auto effort = base.efforts.ForRecall(false, Overlay::kMeasuredK, kRecallOfLinkingWalks);
  return effort && effort->queue_size <= kLargestQueue ? effort : std::nullopt;
}

class OverlayBuilder {
 public:
  OverlayBuilder(const Segment& base, const Segment& segment, const BuildOptions& options)
      : base_(base),
        segment_(segment),
        options_(options),
        effort_(EffortToLink(base.data()).value_or(Effort{Overlay::kMeasuredDepth})),
        is_linked_(segment.info().rows),
        links_(segment.info().rows) {}

  void TakeOver(const EarlierOverlay& earlier) {
    const std::vector<Overlay::Links> links = earlier.overlay->LinksByRow();
    for (std::size_t old = 0; old < links.size(); ++old) {
      const std::uint32_t row = earlier.new_rows[old];
      if (row == EarlierOverlay::kLeftOut) continue;
      links_[row] = links[old];
      is_linked_[row] = true;
    }
    std::ranges::transform(trial_, earlier.overlay->trial(), trial_.begin(), std::plus());
    YieldToSearches();
  }

  // Links the other rows, and keeps some of their vectors for the trial.
  Status LinkRows() {
    const Space& space = segment_.info().space;
    const auto unlinked = static_cast<std::uint64_t>(std::ranges::count(is_linked_, false));
    if (unlinked == 0) return {};
    const std::uint64_t searches = std::min(kMaxTrialSearches, kRowsScannedByTrial / links_.size());
    const std::uint64_t stride = unlinked / searches + 1;
    std::uint64_t done = 0;
    std::vector<float> vector(space.dimension);
    const auto link = [&](std::uint32_t first, std::span<const std::int64_t> ids,
                          std::span<const std::byte> vectors) -> Status {
      for (std::uint32_t row = first; row < first + ids.size(); ++row) {
        if (is_linked_[row]) continue;
        ToFloats(space.type, &vectors[(row - first) * space.vector_bytes()], vector);
        RETURN_IF_ERROR(Walk(vector));
        const std::span<const std::uint32_t> nearest = walk_.nearest();
        links_[row].fill(kNoVertex);
        std::ranges::copy(nearest.first(std::min(nearest.size(), Overlay::kLinksPerRow)),
                          links_[row].begin());
        if (done++ % stride == 0) probes_.push_back({row, vector});
      }
      const double share = static_cast<double>(done) / static_cast<double>(unlinked);
      return ReportProgress(options_, "linking rows", share);
    };
    return segment_.Scan(
        link, std::find(is_linked_.begin(), is_linked_.end(), false) - is_linked_.begin());
  }

  // Searches for the kept vectors. A scan shows which rows belong among the hits, and their links
  // show how many candidates it takes to find each.
  Status RunTrial() {
    Query beside;
    CodeScan scan;
    for (const Probe& probe : probes_) {
      RETURN_IF_ERROR(Walk(probe.vector));
      const std::span<const Candidate> candidates = walk_.candidates();
      const float kth = candidates[std::min(candidates.size(), query_.k) - 1].distance;
      beside.ResetBeside(query_, segment_.data(), nullptr, kth - query_.estimate_bias);
      scan.Reset();
      ASSIGN_OR_RETURN(const std::span<const Candidate> rows, scan.Run(beside, {}));
      for (const Candidate& row : rows.first(std::min(rows.size(), query_.k + 1))) {
        if (row.vertex == probe.row || row.distance > kth) continue;
        const std::span<const std::uint32_t> nearest = walk_.nearest();
        const auto found = std::ranges::find_first_of(nearest, links_[row.vertex]);
        ++trial_[found == nearest.end() ? Overlay::kMeasuredDepth : found - nearest.begin()];
      }
    }
    return {};
  }

  std::shared_ptr<const Overlay> Finish() const {
    return std::make_shared<const Overlay>(base_, links_, trial_);
  }

 private:
  struct Probe {
    std::uint32_t row;
    std::vector<float> vector;
  };

  Status Walk(std::span<const float> vector) {
    YieldToSearches();
    query_.Reset(base_.data(), vector, search_options_, {});
    walk_.Reset(query_);
    walk_.Start(effort_, 1, Overlay::kMeasuredDepth);
    PendingReads ignored;
    walk_.Advance(ignored);
    walk_.Finish();
    return walk_.status();
  }

  const Segment& base_;
  const Segment& segment_;
  const BuildOptions& options_;
  const SearchOptions search_options_{.k = Overlay::kMeasuredK};
  const Effort effort_;
  Query query_;
  GraphWalk walk_;
  std::vector<bool> is_linked_;  // By an earlier overlay.
  std::vector<Overlay::Links> links_;
  std::vector<Probe> probes_;
  Overlay::Trial trial_{};
};

}  // namespace

bool IsWorthAnOverlay(const Segment& base, const Segment& segment) {
  const SegmentInfo& info = segment.info();
  return base.data().has_graph() && info.graph_degree == 0 &&
         base.quantizer_identity() == segment.quantizer_identity() &&
         info.rows >= kMinOverlayRows && info.rows <= kMaxOverlayRows &&
         Overlay::SearchCost(base, info.rows) < info.scan_cost &&
         base.data().uncached_share() <= kMostUncachedLists && EffortToLink(base.data());
}

Result<std::shared_ptr<const Overlay>> BuildOverlay(const Segment& base, const Segment& segment,
                                                    std::span<const EarlierOverlay> earlier,
                                                    const BuildOptions& options) {
  std::shared_ptr<const Overlay> overlay;
  RETURN_IF_ERROR(RunInBackground(options.urgency, [&]() -> Status {
    OverlayBuilder builder(base, segment, options);
    for (const EarlierOverlay& each : earlier) builder.TakeOver(each);
    RETURN_IF_ERROR(builder.LinkRows());
    RETURN_IF_ERROR(builder.RunTrial());
    overlay = builder.Finish();
    return {};
  }));
  return overlay;
}

}  // namespace gorgeous
