#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace gorgeous {

// A fixed rotation that looks random, in n log n steps: rounds of sign flips and Walsh-Hadamard
// transforms. It spreads a vector's energy evenly over its coordinates, each close to normal.
// Stored codes depend on it, so it may never change.
class RandomRotation {
 public:
  explicit RandomRotation(std::size_t dimension);

  void Apply(std::span<float> vector) const;

 private:
  std::vector<float> signs_;  // [round][dimension]
};

}  // namespace gorgeous
