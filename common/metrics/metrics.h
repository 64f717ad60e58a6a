#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "common/base/status.h"

namespace prometheus {
class Counter;
class Histogram;
class Registry;
}  // namespace prometheus

// prometheus-cpp, without its headers. All is thread-safe, and valid as long as its Metrics.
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
    std::uint64_t count;  // With those of the earlier buckets.
  };

  explicit LatencyHistogram(prometheus::Histogram& histogram) : histogram_(&histogram) {}

  void AddSince(std::chrono::steady_clock::time_point start) const;
  // The last has no bound.
  std::vector<Bucket> Buckets() const;

 private:
  prometheus::Histogram* histogram_;
};

class Metrics {
 public:
  Metrics();
  ~Metrics();

  // The same name and labels give the same series.
  Counter AddCounter(const std::string& name, const std::string& help, const Labels& labels = {});
  LatencyHistogram AddLatencies(const std::string& name, const std::string& help,
                                const Labels& labels = {});
  void SetGauge(const std::string& name, const std::string& help, double value,
                const Labels& labels = {});

  // At each scrape `sample` fills a new Metrics, so that no series outlives its subject.
  void OnScrape(std::function<void(Metrics&)> sample);

  // In Prometheus's text format.
  std::string Scrape() const;

 private:
  const std::unique_ptr<prometheus::Registry> registry_;
  mutable std::mutex mutex_;
  std::vector<std::function<void(Metrics&)>> samplers_;
};

// The latencies and errors of one method or route.
class RequestMeter {
 public:
  RequestMeter(Metrics& metrics, std::string method);

  void Record(std::chrono::steady_clock::time_point start, Code outcome) const;

 private:
  Metrics* metrics_;
  std::string method_;
  LatencyHistogram latencies_;
};

}  // namespace gorgeous
