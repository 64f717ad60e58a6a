#pragma once

#include <chrono>
#include <cstdint>
#include <vector>

namespace gorgeous::load {

// A histogram of request latencies. Its size is fixed however long a run is, and its percentiles
// are accurate to 0.5%.
class Latencies {
 public:
  Latencies();

  void Add(std::chrono::nanoseconds latency);
  Latencies& operator+=(const Latencies& other);

  // The least latency that `percent` of those added do not exceed; 0 if there are none.
  double PercentileMs(double percent) const;

 private:
  std::vector<std::uint64_t> counts_;
};

}  // namespace gorgeous::load
