#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <string>

namespace gorgeous::coordinator {

inline constexpr std::uint32_t kDefaultMaxSearches = 256;
inline constexpr std::uint32_t kDefaultMaxPointCalls = 512;
inline constexpr std::size_t kFollowPageBytes = 4 << 20;

struct ServiceOptions {
  // The calls that may be under way, past which more are refused as overloaded.
  std::size_t max_searches = kDefaultMaxSearches;
  std::size_t max_point_calls = kDefaultMaxPointCalls;  // For writes, and as many for reads.
  // A node that is away for this long has its replicas made again elsewhere.
  std::chrono::milliseconds replace_after = std::chrono::minutes(10);
  // Where an import keeps its scratch file, and a recovery the catalog that it replaces.
  std::string data_folder;
  bool measures_recall = true;                       // See RecallMonitor. If not, no query is kept.
  bool updates_routers = true;                       // See RouterUpkeep.
  std::size_t follow_page_bytes = kFollowPageBytes;  // See Standbys.
};

}  // namespace gorgeous::coordinator
