#include "tools/load/latencies.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gorgeous::load {
namespace {

// Bucket i starts at e^(i / 100) nanoseconds; the last is past two hours.
constexpr double kBucketsPerE = 100;
constexpr std::size_t kBuckets = 3000;

}  // namespace

Latencies::Latencies() : counts_(kBuckets) {}

void Latencies::Add(std::chrono::nanoseconds latency) {
  const double bucket = std::log(std::max<double>(latency.count(), 1)) * kBucketsPerE;
  ++counts_[std::min(static_cast<std::size_t>(bucket), kBuckets - 1)];
}

Latencies& Latencies::operator+=(const Latencies& other) {
  for (std::size_t i = 0; i < kBuckets; ++i) counts_[i] += other.counts_[i];
  return *this;
}

double Latencies::PercentileMs(double percent) const {
  const double rank = std::accumulate(counts_.begin(), counts_.end(), 0.0) * percent / 100;
  std::uint64_t seen = 0;
  for (std::size_t i = 0; i < kBuckets; ++i) {
    seen += counts_[i];
    if (seen > 0 && seen >= rank) return std::exp((i + 0.5) / kBucketsPerE) / 1e6;
  }
  return 0;
}

}  // namespace gorgeous::load
