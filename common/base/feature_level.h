#pragma once

#include <cstdint>
#include <string_view>

#include "common/base/status.h"

// A feature level is one number for all that servers store and say to each other. A cluster works
// at the level in its catalog, and the coordinator raises that only once every server supports the
// next. Until then newer servers write nothing that older ones would misread, so an operator can
// upgrade them one by one. The exception is a catalog below a program's oldest level: all servers
// must then be upgraded at once, and its first change raises it. docs/upgrades.md lists the levels.
namespace gorgeous {

// Release 0.1.0 knew no levels. Its data and its messages, which name none, count as this one.
inline constexpr std::int32_t kFirstFeatureLevel = 1;

// The levels at which a server can work beside others. It reads the stored data of every level up
// to `newest`.
struct FeatureLevels {
  std::int32_t oldest = kFirstFeatureLevel;
  std::int32_t newest = kFirstFeatureLevel;

  bool Includes(std::int32_t level) const { return oldest <= level && level <= newest; }
};

// Those of this program.
inline constexpr FeatureLevels kFeatureLevels = {.oldest = 2, .newest = 2};

// Refuses stored data that a later version wrote. `what` names the data, such as "the catalog".
// The caller must then stop without changing it.
Status CheckCanOpen(std::string_view what, std::int32_t stored_level,
                    const FeatureLevels& supported = kFeatureLevels);

// Refuses a node that cannot work at its cluster's level, and says which side to upgrade. Both
// sides check, since a server of release 0.1.0 cannot.
Status CheckCanJoin(const FeatureLevels& node, std::int32_t cluster_level);

}  // namespace gorgeous
