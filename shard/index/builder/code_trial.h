#pragma once

#include <functional>
#include <span>

#include "shard/index/builder/probes.h"
#include "shard/index/quantize/estimate_error.h"
#include "shard/index/quantize/quantizer.h"

namespace gorgeous {

// How well a quantizer tells the probes' true neighbours apart. The planner compares codes by it.
struct CodeTrial {
  EstimateError error;
  // How many neighbours, around the tenth nearest, lie within one standard deviation of the error.
  double confusable = 0;
};

// The arguments of LinearQuantizer::EncodeResiduals for a trial.
struct ResidualTrial {
  // Returns the code of the mean that a probe's neighbour is encoded against. It is called with
  // each of a probe's neighbours in turn, and the code must last until the next call.
  std::function<Result<const std::uint8_t*>(const Probe&, std::size_t rank)> mean_of;
  float stretch = 0;
};

// Given a `mean_of`, it tries residual codes, for which the quantizer must be a LinearQuantizer.
Result<CodeTrial> TryQuantizer(const BuildContext& context, const Quantizer& quantizer,
                               std::span<const Probe> probes, const ResidualTrial& residuals = {});

}  // namespace gorgeous
