#include "shard/server/pools.h"

#include "thrift/api_limits.h"
#include "thrift/shard_limits.h"

namespace gorgeous::node {
namespace {

constexpr unsigned kStagingThreads = 2;
constexpr unsigned kControlThreads = 4;
constexpr unsigned kSendingThreads = 2;
// Writers mostly wait, and only those that wait together can share a sync.
constexpr unsigned kWritingThreads = 16;
constexpr unsigned kBulkWritingThreads = 8;
constexpr unsigned kReadingThreads = 4;

// A pool has this many more threads, for collections that have nothing running in it.
constexpr unsigned kReservedThreads = 2;
// A filter can hold its thread until its deadline, so the pools that run filters have more.
constexpr unsigned kReservedFilterThreads = 6;

constexpr std::size_t kMaxWaitingCalls = 4 * kMaxRunningJobs;
constexpr std::size_t kMaxWaitingPointCalls = 4 * std::size_t{kMaxShards};
constexpr std::size_t kMaxWaitingSearches = 16384;

// Makes a pool in which one collection may use `threads` at once.
WorkerPool SharedPool(std::string name, unsigned threads, std::size_t max_waiting, Cost cost,
                      unsigned reserved = kReservedThreads) {
  return {std::move(name), threads + reserved, max_waiting, {reserved, cost}};
}

}  // namespace

Pools::Pools(unsigned search_threads)
    : staging(SharedPool("staging", kStagingThreads, kMaxWaitingCalls, Cost::kCostly)),
      control(SharedPool("control", kControlThreads, kMaxWaitingPointCalls, Cost::kCheap)),
      deleting("deleting", 1, kMaxWaitingCalls),
      cataloging("catalog", 1, kMaxWaitingCalls),
      sending(SharedPool("sending", kSendingThreads, kMaxWaitingPointCalls, Cost::kCostly)),
      checking(SharedPool("checking", 1, kMaxWaitingCalls, Cost::kCostly)),
      filters(SharedPool("filters", search_threads + 2, kMaxWaitingSearches, Cost::kCostly,
                         kReservedFilterThreads)),
      writing{
          SharedPool("writing", kWritingThreads, kMaxWaitingPointCalls, Cost::kCheap),
          SharedPool("bulk-writing", kBulkWritingThreads, kMaxWaitingPointCalls, Cost::kCostly)},
      reading{SharedPool("reading", kReadingThreads, kMaxWaitingPointCalls, Cost::kCheap),
              SharedPool("bulk-reading", kReadingThreads, kMaxWaitingPointCalls, Cost::kCostly,
                         kReservedFilterThreads)},
      lookups{SharedPool("lookups", search_threads, kMaxWaitingSearches, Cost::kCheap),
              SharedPool("bulk-lookups", search_threads, kMaxWaitingSearches, Cost::kCostly,
                         kReservedFilterThreads)} {}

// Users rely on the labels, so those need not match the names of the threads. A pool comes before
// those to which it passes work.
std::vector<std::pair<const char*, WorkerPool*>> Pools::Labelled() {
  return {{"staging", &staging},       {"control", &control},        {"settling", &deleting},
          {"catalog", &cataloging},    {"sending", &sending},        {"checking", &checking},
          {"filters", &filters},       {"writing", &writing.cheap},  {"writing", &writing.costly},
          {"reading", &reading.cheap}, {"reading", &reading.costly}, {"lookups", &lookups.cheap},
          {"lookups", &lookups.costly}};
}

void Pools::Stop() {
  for (const auto& [label, pool] : Labelled()) pool->Stop();
}

std::map<std::string, std::size_t> Pools::Depths() {
  std::map<std::string, std::size_t> depths;
  for (const auto& [label, pool] : Labelled()) depths[label] += pool->waiting();
  return depths;
}

}  // namespace gorgeous::node
