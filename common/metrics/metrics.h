#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "common/base/clock.h"
#include "common/base/mutex.h"
#include "common/base/status.h"

namespace prometheus {
class Counter;
class Histogram;
class Registry;
}  // namespace prometheus

// The counters, gauges and histograms that a server shows at /metrics. These classes wrap
// prometheus-cpp, so that their users need not compile its headers. All are thread-safe, and a
// Counter or a histogram is valid for as long as the Metrics that made it.
namespace gorgeous {

using Labels = std::map<std::string, std::string>;

class Counter {
 public:
  explicit Counter(prometheus::Counter& counter) : counter_(&counter) {}

  void Add(double amount) const;
  double value() const;

 private:
  prometheus::Counter* counter_;
};

class LatencyHistogram {
 public:
  struct Bucket {
    double most_seconds;
    std::uint64_t count;  // Cumulative: it includes the earlier buckets' counts.
  };

  explicit LatencyHistogram(prometheus::Histogram& histogram) : histogram_(&histogram) {}

  void AddSince(Clock::time_point start) const;
  // Returns the buckets by rising bound. The last bound is infinity.
  std::vector<Bucket> Buckets() const;

 private:
  prometheus::Histogram* histogram_;
};

class Metrics {
 public:
  Metrics();
  ~Metrics();

  // Asking again with the same name and labels returns the same series.
  Counter AddCounter(const std::string& name, const std::string& help, const Labels& labels = {});
  LatencyHistogram AddLatencies(const std::string& name, const std::string& help,
                                const Labels& labels = {});
  void SetGauge(const std::string& name, const std::string& help, double value,
                const Labels& labels = {});

  // Registers a function that reports current values. At each scrape it is given an empty Metrics
  // to fill, so the series of something that is gone, such as a dropped collection, disappears too.
  void OnScrape(std::function<void(Metrics&)> sample);

  // Returns every series, in Prometheus's text format.
  std::string Scrape() const;

 private:
  const std::unique_ptr<prometheus::Registry> registry_;
  mutable Mutex mutex_;
  std::vector<std::function<void(Metrics&)>> samplers_ GUARDED_BY(mutex_);
};

// Records the latencies and errors of one Thrift method or HTTP route.
class RequestMeter {
 public:
  RequestMeter(Metrics& metrics, std::string method);

  void Record(Clock::time_point start, Code outcome) const;

 private:
  Metrics* metrics_;
  std::string method_;
  LatencyHistogram latencies_;
};

}  // namespace gorgeous
