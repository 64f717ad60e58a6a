#pragma once

#include <span>

#include "shard/index/builder/probes.h"
#include "shard/index/quantize/estimate_error.h"
#include "shard/index/quantize/quantizer.h"

namespace gorgeous {

// How well a quantizer tells the probes' true neighbours apart.
struct CodeTrial {
  EstimateError error;
  // The neighbours that lie within one deviation of error, around the tenth.
  double confusable = 0;
};

Result<CodeTrial> TryQuantizer(const BuildContext& context, const Quantizer& quantizer,
                               std::span<const Probe> probes);

}  // namespace gorgeous
