#include "tools/load/recall.h"

#include <algorithm>
#include <cmath>

namespace gorgeous::load {
namespace {

// A few units in the last place of a float32.
constexpr float kTieTolerance = 1e-6F;

bool Tied(float a, float b) { return std::abs(a - b) <= kTieTolerance * std::abs(a); }

}  // namespace

void RecallCounter::Add(std::vector<std::int64_t> found_ids, const readers::Neighbours& truth) {
  const std::size_t wanted = std::min(k_, truth.ids.size());
  std::size_t accepted = wanted;
  while (accepted < truth.distances.size() &&
         Tied(truth.distances[wanted - 1], truth.distances[accepted])) {
    ++accepted;
  }
  std::sort(found_ids.begin(), found_ids.end());
  const std::size_t found = std::count_if(
      truth.ids.begin(), truth.ids.begin() + accepted,
      [&](std::int64_t id) { return std::binary_search(found_ids.begin(), found_ids.end(), id); });
  found_ += std::min(found, wanted);
  wanted_ += wanted;
}

}  // namespace gorgeous::load
