#pragma once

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

Result<CodeTrial> TryQuantizer(const BuildContext& context, const Quantizer& quantizer,
                               std::span<const Probe> probes);

}  // namespace gorgeous
