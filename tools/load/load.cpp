#include "tools/load/load.h"

#include <atomic>
#include <chrono>
#include <thread>

#include "common/base/clock.h"
#include "common/base/parallel.h"

namespace gorgeous::load {
namespace {

struct Shared {
  std::span<const api::SearchRequest> requests;
  std::span<api::SearchReply> first_pass;
  Clock::time_point start;
  Clock::time_point end;
  double requests_per_second;
  std::atomic<std::uint64_t> refused = 0;
  std::atomic<std::size_t> next_turn = 0;
  std::atomic<bool> failed = false;
};

struct Share {
  SearchTotals totals;
  Latencies latencies;
  Status status;
};

// One client's loop. It only counts, and scores nothing, since it may share its cores with the
// servers that it measures.
Status SendUntilDone(Client& client, Shared& shared, Share& share) {
  while (!shared.failed) {
    const std::size_t turn = shared.next_turn++;
    const bool kept = turn < shared.first_pass.size();
    const bool paced = shared.requests_per_second > 0;
    if (paced) {
      const auto due =
          shared.start + std::chrono::duration<double>(turn / shared.requests_per_second);
      if (!kept && due >= shared.end) break;
      std::this_thread::sleep_until(due);
    }
    const Clock::time_point sent_at = Clock::now();
    if (!kept && sent_at >= shared.end) break;
    auto reply = client.SearchPacked(shared.requests[turn % shared.requests.size()]);
    if (paced && reply.status().code() == Code::kOverloaded) {
      ++shared.refused;
      continue;
    }
    if (!reply.ok()) return reply.status();
    share.latencies.Add(Clock::now() - sent_at);
    share.totals += TotalsOf(*reply);
    if (kept) shared.first_pass[turn] = *std::move(reply);
  }
  return {};
}

}  // namespace

Result<Outcome> Run(std::span<Client> clients, std::span<const api::SearchRequest> requests,
                    const Plan& plan) {
  Outcome outcome;
  if (plan.whole_pass) outcome.first_pass.resize(requests.size());
  std::vector<Share> shares(clients.size());
  const Clock::time_point start = Clock::now();
  const std::chrono::duration<double> length(plan.seconds);
  Shared shared{requests, outcome.first_pass, start,
                start + std::chrono::duration_cast<Clock::duration>(length),
                plan.requests_per_second};
  {
    std::vector<std::jthread> threads;
    for (std::size_t i = 0; i < clients.size(); ++i) {
      threads.emplace_back([&, i] {
        shares[i].status =
            CatchExceptions([&] { return SendUntilDone(clients[i], shared, shares[i]); });
        if (!shares[i].status.ok()) shared.failed = true;
      });
    }
  }
  outcome.seconds = std::chrono::duration<double>(Clock::now() - start).count();
  outcome.refused_requests = shared.refused;
  for (const Share& share : shares) {
    RETURN_IF_ERROR(share.status);
    outcome.totals += share.totals;
    outcome.latencies += share.latencies;
  }
  return outcome;
}

}  // namespace gorgeous::load
