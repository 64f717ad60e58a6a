#include "shard/index/quantize/field_widths.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

namespace gorgeous {
namespace {

// The squared error of each width as a share of the variance, once codes are scaled to be
// unbiased. The first is bounded by the query's own 8 bits.
constexpr std::array<double, kFieldBits.size()> kFieldError = {0.0008, 0.0097, 0.134, 0.57};
// An axis without a field also loses the query's own part along it.
constexpr double kDroppedError = 1.3;
// Each width in use adds a loop to scoring a code, so it must cut the error by this factor.
constexpr double kWidthPenalty = 1.04;
// About this many byte counts are tried for each width.
constexpr std::uint32_t kSteps = 48;

class ErrorModel {
 public:
  explicit ErrorModel(std::span<const float> variances) : sums_(1), spreads_(1) {
    // Neighbours differ along an axis by less than its variance suggests: about by its root.
    for (const float variance : variances) {
      sums_.push_back(sums_.back() + variance);
      spreads_.push_back(spreads_.back() + std::sqrt(variance));
    }
  }

  double Error(const FieldBytes& bytes) const {
    const std::size_t axes = sums_.size() - 1;
    double error = 0;
    double penalty = 1;
    std::size_t first = 0;
    for (std::size_t width = 0; width < bytes.size(); ++width) {
      if (bytes[width] == 0) continue;
      const std::size_t end = first + bytes[width] * 8 / kFieldBits[width];
      if (end > axes) return std::numeric_limits<double>::infinity();
      error += kFieldError[width] * Weight(first, end);
      penalty *= kWidthPenalty;
      first = end;
    }
    return penalty * (error + (first < axes ? kDroppedError * Weight(first, axes) : 0));
  }

 private:
  // Axes of one width are mixed by a rotation, which spreads their error evenly among them.
  double Weight(std::size_t first, std::size_t end) const {
    return (sums_[end] - sums_[first]) * (spreads_[end] - spreads_[first]) /
           static_cast<double>(end - first);
  }

  std::vector<double> sums_;
  std::vector<double> spreads_;
};

}  // namespace

FieldBytes ChooseFieldWidths(std::span<const float> variances, std::uint32_t bytes) {
  const ErrorModel model(variances);
  const std::uint32_t axes = variances.size();
  bytes = std::min(bytes, axes);
  FieldBytes best = {bytes, 0, 0, 0};
  double least = model.Error(best);
  const std::uint32_t step = (bytes + kSteps - 1) / kSteps;
  for (std::uint32_t a = 0; a <= bytes; a += step) {
    for (std::uint32_t b = 0; a + b <= bytes; b += step) {
      for (std::uint32_t c = 0; a + b + c <= bytes && a + 2 * b + 4 * c <= axes; c += step) {
        // What is left goes to each width in turn, as far as there are axes for it.
        for (std::size_t width = 0; width < best.size(); ++width) {
          FieldBytes choice = {a, b, c, 0};
          choice[width] +=
              std::min(bytes - a - b - c, (axes - a - 2 * b - 4 * c) * kFieldBits[width] / 8);
          if (const double error = model.Error(choice); error < least) {
            least = error;
            best = choice;
          }
        }
      }
    }
  }
  return best;
}

}  // namespace gorgeous
