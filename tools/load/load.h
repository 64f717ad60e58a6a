#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "common/base/status.h"
#include "thrift/client/client.h"
#include "thrift/packed_results.h"
#include "tools/load/latencies.h"

// The load generator behind `gorgeous bench`.
namespace gorgeous::load {

struct Plan {
  // No request starts after this many seconds, except as `whole_pass` needs.
  double seconds = 0;
  // Whether to send every request at least once, and keep the first reply to each.
  bool whole_pass = false;
  // If above 0, requests start at this rate as long as a client is free, without waiting for
  // earlier replies. Those refused as overloaded are counted, and their kept replies are empty.
  double requests_per_second = 0;
};

struct Outcome {
  SearchTotals totals;
  std::uint64_t refused_requests = 0;
  // The time from the start until the last reply.
  double seconds = 0;
  // Each is the latency of a whole request, however many queries it has.
  Latencies latencies;
  // With Plan::whole_pass, the first reply to each request, as from Client::SearchPacked.
  std::vector<api::SearchReply> first_pass;
};

// Sends `requests` over and over, with one thread and one request in flight for each client. Any
// error ends the run, except a refusal that the plan counts.
Result<Outcome> Run(std::span<Client> clients, std::span<const api::SearchRequest> requests,
                    const Plan& plan);

}  // namespace gorgeous::load
