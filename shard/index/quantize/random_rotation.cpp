#include "shard/index/quantize/random_rotation.h"

#include <bit>
#include <cmath>
#include <numbers>
#include <random>

namespace gorgeous {
namespace {

constexpr std::size_t kRounds = 4;

void Butterflies(float* __restrict a, float* __restrict b, std::size_t count, float scale) {
  for (std::size_t i = 0; i < count; ++i) {
    const float sum = a[i] + b[i];
    b[i] = (a[i] - b[i]) * scale;
    a[i] = sum * scale;
  }
}

void Hadamard(std::span<float> values) {
  for (std::size_t half = 1; half < values.size(); half *= 2) {
    for (std::size_t at = 0; at < values.size(); at += 2 * half) {
      Butterflies(&values[at], &values[at + half], half, 1 / std::numbers::sqrt2_v<float>);
    }
  }
}

}  // namespace

RandomRotation::RandomRotation(std::size_t dimension) : signs_(kRounds * dimension) {
  std::mt19937 random(1);  // The standard fixes this engine's output.
  for (float& sign : signs_) sign = random() % 2 == 0 ? 1 : -1;
}

void RandomRotation::Apply(std::span<float> vector) const {
  // A Hadamard transform needs a power of two. So rounds alternate between the two ends of the
  // vector, and then mix its halves.
  const std::size_t size = vector.size();
  const std::size_t covered = std::bit_floor(size);
  for (std::size_t round = 0; round < kRounds; ++round) {
    for (std::size_t i = 0; i < size; ++i) vector[i] *= signs_[round * size + i];
    Hadamard(round % 2 == 0 ? vector.first(covered) : vector.last(covered));
    if (covered != size) {
      Butterflies(vector.data(), vector.data() + (size + 1) / 2, size / 2,
                  1 / std::numbers::sqrt2_v<float>);
    }
  }
}

}  // namespace gorgeous
