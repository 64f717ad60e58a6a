#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "common/base/status.h"
#include "thrift/client/client.h"
#include "tools/load/latencies.h"

namespace gorgeous::load {

struct Plan {
  // No request is begun after this time...
  double seconds = 0;
  // ...unless it is needed to send each at least once. Then the first replies are kept.
  bool whole_pass = false;
  // If above 0, requests begin at this pace while a client is free, whatever the replies do, and
  // those refused as overloaded are counted. Their kept replies are empty.
  double requests_per_second = 0;
};

struct Totals {
  std::uint64_t queries = 0;
  std::uint64_t partial_queries = 0;
  std::uint64_t pages_read = 0;
  std::uint64_t shards_searched = 0;

  Totals& operator+=(const Totals& other);
};

struct Outcome {
  Totals totals;
  std::uint64_t refused_requests = 0;
  // Until the last reply.
  double seconds = 0;
  // Of whole requests.
  Latencies latencies;
  // One a request.
  std::vector<api::SearchReply> first_pass;
};

// Sends `requests` in a circle, with one thread and one request in flight for each client. The
// first other error ends the run.
Result<Outcome> Run(std::span<Client> clients, std::span<const api::SearchRequest> requests,
                    const Plan& plan);

}  // namespace gorgeous::load
