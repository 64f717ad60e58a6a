#pragma once

#include <memory>
#include <span>
#include <vector>

#include "shard/index/build.h"
#include "shard/index/overlay.h"

namespace gorgeous {

// Whether BuildOverlay can link the rows of `segment` to `base`, and searches would gain from that.
bool IsWorthAnOverlay(const Segment& base, const Segment& segment);

// An overlay over the same base, of a segment whose rows the new one has taken over.
struct EarlierOverlay {
  static constexpr std::uint32_t kLeftOut = ~0U;

  std::shared_ptr<const Overlay> overlay;
  std::vector<std::uint32_t> new_rows;  // By old row.
};

// Links each row of `segment` by a walk of `base`, unless an earlier overlay has its links. It
// needs IsWorthAnOverlay. Of `options` it uses the urgency and the progress. Blocks the calling
// thread.
Result<std::shared_ptr<const Overlay>> BuildOverlay(const Segment& base, const Segment& segment,
                                                    std::span<const EarlierOverlay> earlier,
                                                    const BuildOptions& options);

}  // namespace gorgeous
