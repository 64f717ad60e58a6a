#include "shard/index/builder/code_trial.h"

#include <array>
#include <numeric>

#include "common/vector/distance.h"
#include "shard/index/quantize/rotated_quantizer.h"

namespace gorgeous {
namespace {

constexpr std::size_t kTrialProbes = 128;

struct Pair {
  float estimate;
  float distance;
  float query_norm;
  float error_scale;
};

// Estimates the distances from a prepared probe to its nearest neighbours, whose rows are `values`.
Status EstimateByResiduals(const LinearQuantizer& quantizer, const Probe& probe,
                           const PreparedQuery& prepared, std::span<const float> values,
                           const ResidualTrial& residuals, std::span<float> estimates) {
  const std::size_t dimension = values.size() / estimates.size();
  std::vector<std::uint8_t> code(quantizer.code_bytes() + kCodeSpareBytes);
  const std::array<std::uint32_t, 1> only = {0};
  for (std::size_t rank = 0; rank < estimates.size(); ++rank) {
    ASSIGN_OR_RETURN(const std::uint8_t* mean, residuals.mean_of(probe, rank));
    quantizer.EncodeResiduals(values.subspan(rank * dimension, dimension), mean, residuals.stretch,
                              code.data());
    float of_mean = 0;
    quantizer.Score(prepared, mean, only, &of_mean);
    quantizer.Score(prepared, code.data(), only, &estimates[rank]);
    estimates[rank] += of_mean - prepared.distance_offset;
  }
  return {};
}

}  // namespace

Result<CodeTrial> TryQuantizer(const BuildContext& context, const Quantizer& quantizer,
                               std::span<const Probe> probes, const ResidualTrial& residuals) {
  const Metric metric = context.space().metric;
  std::vector<Pair> pairs;
  double gaps = 0;  // Between successive neighbours, in deviation units.
  double gap_count = 0;
  PreparedQuery prepared;
  std::vector<float> values;
  for (const Probe& probe : probes.first(std::min(probes.size(), kTrialProbes))) {
    const auto neighbours =
        std::span(probe.neighbours).first(std::min(probe.neighbours.size(), kProbeNeighbours));
    RETURN_IF_ERROR(ReadProbe(context, probe, values));
    Normalise(metric, values);
    const float query_norm = std::sqrt(SquaredNorm(values));
    quantizer.Prepare(values, prepared);

    std::vector<std::uint32_t> rows;
    for (const Hit& hit : neighbours) rows.push_back(hit.id);
    RETURN_IF_ERROR(context.ReadRows(rows, values));
    std::vector<float> estimates(rows.size());
    if (residuals.mean_of) {
      RETURN_IF_ERROR(EstimateByResiduals(dynamic_cast<const LinearQuantizer&>(quantizer), probe,
                                          prepared, values, residuals, estimates));
    } else {
      std::vector<std::uint8_t> codes(rows.size() * quantizer.code_bytes() + kCodeSpareBytes);
      quantizer.Encode(values, codes.data());
      std::iota(rows.begin(), rows.end(), 0);
      quantizer.Score(prepared, codes.data(), rows, estimates.data());
    }
    for (std::size_t i = 0; i < rows.size(); ++i)
      pairs.push_back({estimates[i], neighbours[i].distance, query_norm, prepared.error_scale});

    const std::size_t near = neighbours.size() / 6;
    const float unit =
        prepared.error_scale * EstimateError().DeviationUnit(
                                   metric, query_norm, neighbours[neighbours.size() / 2].distance);
    if (unit > 0) gaps += (neighbours.back().distance - neighbours[near].distance) / unit;
    gap_count += static_cast<double>(neighbours.size() - 1 - near);
  }

  // These are ratios of sums, not means of ratios, so that no pair with a tiny unit dominates.
  double errors = 0;
  double units = 0;
  double distances = 0;
  for (const Pair& pair : pairs) {
    distances += pair.distance;
    errors += pair.estimate - pair.distance;
    units += EstimateError::BiasUnit(metric, pair.query_norm);
  }
  const double bias = units > 0 ? errors / units : 0;
  EstimateError error{
      .bias = static_cast<float>(bias),
      .floor = static_cast<float>(std::max(0.0, distances / static_cast<double>(pairs.size()) /
                                                    EstimateError::kNeighbourDistancePerFloor))};
  errors = units = 0;
  for (const Pair& pair : pairs) {
    errors += std::pow(
        pair.estimate - pair.distance - bias * EstimateError::BiasUnit(metric, pair.query_norm), 2);
    units +=
        std::pow(pair.error_scale * error.DeviationUnit(metric, pair.query_norm, pair.estimate), 2);
  }
  error.deviation = static_cast<float>(units > 0 ? std::sqrt(errors / units) : 0);
  return CodeTrial{error, gaps > 0 ? error.deviation * gap_count / gaps : 0};
}

}  // namespace gorgeous
