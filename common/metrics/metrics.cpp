#include "common/metrics/metrics.h"

#include <prometheus/counter.h>
#include <prometheus/gauge.h>
#include <prometheus/histogram.h>
#include <prometheus/registry.h>
#include <prometheus/text_serializer.h>

#include "common/base/clock.h"

namespace gorgeous {

void Counter::Add(double amount) const { counter_->Increment(amount); }

double Counter::value() const { return counter_->Value(); }

void LatencyHistogram::AddSince(Clock::time_point start) const {
  const std::chrono::duration<double> time = Clock::now() - start;
  histogram_->Observe(time.count());
}

std::vector<LatencyHistogram::Bucket> LatencyHistogram::Buckets() const {
  const prometheus::ClientMetric sample = histogram_->Collect();
  std::vector<Bucket> buckets;
  buckets.reserve(sample.histogram.bucket.size());
  for (const auto& bucket : sample.histogram.bucket) {
    buckets.push_back({bucket.upper_bound, bucket.cumulative_count});
  }
  return buckets;
}

Metrics::Metrics() : registry_(std::make_unique<prometheus::Registry>()) {}

Metrics::~Metrics() = default;

Counter Metrics::AddCounter(const std::string& name, const std::string& help,
                            const Labels& labels) {
  return Counter(prometheus::BuildCounter().Name(name).Help(help).Register(*registry_).Add(labels));
}

LatencyHistogram Metrics::AddLatencies(const std::string& name, const std::string& help,
                                       const Labels& labels) {
  // Powers of two print exactly. These run from 122 µs to 64 s.
  prometheus::Histogram::BucketBoundaries bounds = {0x1p-13};
  while (bounds.back() < 64) bounds.push_back(2 * bounds.back());
  return LatencyHistogram(
      prometheus::BuildHistogram().Name(name).Help(help).Register(*registry_).Add(labels, bounds));
}

void Metrics::SetGauge(const std::string& name, const std::string& help, double value,
                       const Labels& labels) {
  prometheus::BuildGauge().Name(name).Help(help).Register(*registry_).Add(labels).Set(value);
}

void Metrics::OnScrape(std::function<void(Metrics&)> sample) {
  const MutexLock lock(mutex_);
  samplers_.push_back(std::move(sample));
}

std::string Metrics::Scrape() const {
  Metrics sampled;
  const MutexLock lock(mutex_);
  for (const auto& sample : samplers_) sample(sampled);
  const prometheus::TextSerializer serializer;
  return serializer.Serialize(sampled.registry_->Collect()) +
         serializer.Serialize(registry_->Collect());
}

RequestMeter::RequestMeter(Metrics& metrics, std::string method)
    : metrics_(&metrics),
      method_(std::move(method)),
      latencies_(metrics.AddLatencies("gorgeous_request_seconds",
                                      "Time from a request's arrival to its successful reply.",
                                      {{"method", method_}})) {}

void RequestMeter::Record(Clock::time_point start, Code outcome) const {
  if (outcome == Code::kOk) return latencies_.AddSince(start);
  metrics_
      ->AddCounter("gorgeous_errors_total", "Requests that failed.",
                   {{"method", method_}, {"code", std::string(CodeName(outcome))}})
      .Add(1);
}

}  // namespace gorgeous
