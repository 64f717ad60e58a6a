#include "shard/index/search/query.h"

namespace gorgeous {

float Query::ExtraBias(float distance) const {
  // Under inner product no distance of neighbours is recorded. They are taken to fall short of the
  // query's product with itself by this share.
  constexpr float kShortfallOfNeighbours = 0.3F;
  // Farther out, the re-rank margin covers the difference.
  constexpr float kMostShareOfNeighbourDistance = 0.5F;
  const bool by_product = segment->header.metric == Metric::kInnerProduct;
  const float to_itself = by_product ? -norm * norm : 0;
  const float of_neighbours = by_product ? kShortfallOfNeighbours * norm * norm
                                         : segment->estimate_error.neighbour_distance();
  const float apart = std::abs(distance - to_itself);
  if (!(apart < kMostShareOfNeighbourDistance * of_neighbours)) return 0;

  if (!own_code_error_) {
    thread_local std::vector<std::uint8_t> code;
    code.resize(segment->quantizer->code_bytes() + kCodeSpareBytes);
    segment->quantizer->Encode(values, code.data());
    const std::uint32_t only = 0;
    float estimate = 0;
    segment->quantizer->Score(*prepared, code.data(), std::span(&only, 1), &estimate);
    own_code_error_ = (estimate - to_itself) * (1 - segment->clusters.stretch());
  }
  return std::max(0.0F, *own_code_error_ - estimate_bias) * (1 - apart / of_neighbours);
}

}  // namespace gorgeous
