// The command bench.

#include <array>
#include <cmath>
#include <cstdio>

#include "common/base/json_object.h"
#include "thrift/client/client.h"
#include "thrift/client/collection_pin.h"
#include "thrift/client/splitting.h"
#include "tools/command/bench_truth.h"
#include "tools/command/commands.h"
#include "tools/command/connection.h"
#include "tools/command/flags.h"
#include "tools/command/queries.h"
#include "tools/command/read_flags.h"
#include "tools/command/search_flags.h"
#include "tools/load/load.h"
#include "tools/load/recall.h"
#include "tools/output/text.h"

namespace gorgeous::command {
namespace {

constexpr std::array kSweptRecalls = {0.8, 0.9, 0.95, 0.98, 0.99};
constexpr std::int64_t kMaxClients = 1024;
constexpr std::int64_t kMaxRate = 1'000'000'000;
constexpr double kMaxSeconds = 86'400;
constexpr double kMaxWarmUpSeconds = 0.5;
// These two bound the queries and one pass's hits, which are held in memory.
constexpr std::size_t kMaxQueryBytes = 1 << 30;
constexpr std::size_t kMaxHits = 20'000'000;

struct Workload {
  // Ready to send, so that the timed loop copies nothing.
  std::vector<api::SearchRequest> requests;
  // The number of each request's first query.
  std::vector<std::size_t> first_queries;
  std::size_t queries = 0;
};

Result<Workload> LoadQueries(Client& client, const std::string& collection) {
  Workload workload;
  std::size_t bytes = 0;
  RETURN_IF_ERROR(ForEachQueryBatch(
      client, collection, FLAGS_batch, [&](std::uint64_t, api::Vectors batch) -> Status {
        workload.first_queries.push_back(workload.queries);
        workload.queries += client::ShapeOf(batch).rows;
        bytes += batch.data.size();
        workload.requests.emplace_back().queries = std::move(batch);
        if (bytes <= kMaxQueryBytes && workload.queries * (FLAGS_k + kTieDepth) <= kMaxHits)
          return {};
        return Error(Code::kLimitExceeded,
                     "{} is past bench's limit of 1 GiB of queries and {} hits: use --limit",
                     FLAGS_queries, output::Grouped(kMaxHits));
      }));
  if (workload.queries > 0) return workload;
  return Error(Code::kInvalidArgument, "{} holds no queries", FLAGS_queries);
}

struct Measurement {
  double recall = 0;
  double qps = 0;
  double refused_qps = 0;
  double p50_ms = 0;
  double p99_ms = 0;
  // These count the warm-up too, so that they can be compared with the servers' own counts.
  SearchTotals totals;
};

Result<Measurement> Measure(std::vector<Client>& clients, const api::SearchRequest& setting,
                            Workload& workload, const BenchTruth& truth) {
  for (api::SearchRequest& request : workload.requests) {
    api::Vectors queries = std::move(request.queries);
    request = setting;
    if (FLAGS_fetch_payloads) request.__set_with_payloads(true);
    request.__set_pack_results(true);
    request.queries = std::move(queries);
  }
  const double pace = 1.0 * FLAGS_rate / FLAGS_batch;
  const load::Plan warm_up{.seconds = std::min(FLAGS_seconds / 4, kMaxWarmUpSeconds),
                           .requests_per_second = pace};
  ASSIGN_OR_RETURN(const load::Outcome warmed, load::Run(clients, workload.requests, warm_up));
  const load::Plan timed{.seconds = FLAGS_seconds, .whole_pass = true, .requests_per_second = pace};
  ASSIGN_OR_RETURN(const load::Outcome run, load::Run(clients, workload.requests, timed));

  load::RecallCounter recall(FLAGS_k);
  for (std::size_t request = 0; request < run.first_pass.size(); ++request) {
    const api::SearchReply& reply = run.first_pass[request];
    if (!reply.__isset.packed_results) continue;  // It was refused as overloaded.
    ASSIGN_OR_RETURN(const PackedResults packed, PackedResults::Of(reply.packed_results));
    std::size_t query = workload.first_queries[request];
    for (const api::QueryResult& result : packed.Unpack()) {
      ASSIGN_OR_RETURN(std::vector<std::int64_t> ids, truth.NumbersOf(result));
      recall.Add(std::move(ids), truth.Of(query++));
    }
  }
  Measurement measurement{.recall = recall.recall(),
                          .qps = run.totals.queries / run.seconds,
                          .refused_qps = run.refused_requests * FLAGS_batch / run.seconds,
                          .p50_ms = run.latencies.PercentileMs(50),
                          .p99_ms = run.latencies.PercentileMs(99),
                          .totals = run.totals};
  measurement.totals += warmed.totals;
  return measurement;
}

double PagesPerQuery(const SearchTotals& totals) {
  return 1.0 * totals.pages_read / totals.queries;
}

double ShardsPerQuery(const SearchTotals& totals) {
  return 1.0 * totals.shards_searched / totals.queries;
}

double Rounded(double value, double scale) { return std::round(value * scale) / scale; }

void PrintJson(const api::SearchRequest& setting, const Measurement& measured) {
  JsonObject json;
  if (setting.__isset.target_recall) json.Add("target_recall", setting.target_recall);
  if (setting.__isset.queue_size) json.Add("queue_size", setting.queue_size);
  if (setting.exact) json.Add("exact", true);
  if (setting.estimate_distances) json.Add("estimate_distances", true);
  if (FLAGS_rate > 0)
    json.Add("rate", FLAGS_rate).Add("refused_qps", Rounded(measured.refused_qps, 1e2));
  json.Add("recall", Rounded(measured.recall, 1e6))
      .Add("qps", Rounded(measured.qps, 1e2))
      .Add("p50_ms", Rounded(measured.p50_ms, 1e3))
      .Add("p99_ms", Rounded(measured.p99_ms, 1e3))
      .Add("pages_per_query", Rounded(PagesPerQuery(measured.totals), 1e3))
      .Add("shards_per_query", Rounded(ShardsPerQuery(measured.totals), 1e3))
      .Add("k", setting.k)
      .Add("clients", FLAGS_clients)
      .Add("batch", FLAGS_batch)
      .Add("queries", measured.totals.queries)
      .Add("pages_read", measured.totals.pages_read)
      .Add("partial_queries", measured.totals.partial_queries)
      .Print();
}

// Rows are printed as they are measured, so their widths are fixed.
constexpr std::string_view kRowFormat = "{:<13}  {:>9}  {:>9}  {:>8}  {:>8}  {:>11}  {:>12}";

void PrintHeadings(const Workload& workload) {
  output::PrintLine(fmt::format("{} queries, {}, {} a request", output::Grouped(workload.queries),
                                output::Counted(FLAGS_clients, "client"), FLAGS_batch));
  output::PrintLine(fmt::format(kRowFormat, "SETTING", fmt::format("RECALL@{}", FLAGS_k), "QPS",
                                "P50 MS", "P99 MS", "PAGES/QUERY", "SHARDS/QUERY"));
}

void PrintRow(const api::SearchRequest& setting, const Measurement& measured) {
  std::string name = "exact";
  if (setting.__isset.target_recall) name = fmt::format("recall {}", setting.target_recall);
  if (setting.__isset.queue_size) name = fmt::format("queue {}", setting.queue_size);
  output::PrintLine(fmt::format(
      kRowFormat, name, fmt::format("{:.4f}", measured.recall),
      output::Grouped(std::llround(measured.qps)), fmt::format("{:.2f}", measured.p50_ms),
      fmt::format("{:.2f}", measured.p99_ms), fmt::format("{:.1f}", PagesPerQuery(measured.totals)),
      fmt::format("{:.1f}", ShardsPerQuery(measured.totals))));
}

Status Bench(Client& client, std::vector<api::SearchRequest> settings) {
  ASSIGN_OR_RETURN(Workload workload, LoadQueries(client, settings.front().collection));
  CollectionPin pin(client, settings.front().collection);
  ASSIGN_OR_RETURN(const std::string collection, pin.Name());
  for (api::SearchRequest& setting : settings) setting.collection = collection;
  ASSIGN_OR_RETURN(const BenchTruth truth,
                   BenchTruth::Find(client, settings.front(), workload.requests, workload.queries));
  ASSIGN_OR_RETURN(ClientOptions options, ClientOptionsFromFlags());
  if (FLAGS_rate > 0) options.overload_retries = 0;
  std::vector<Client> clients;
  for (std::int64_t i = 0; i < FLAGS_clients; ++i) {
    ASSIGN_OR_RETURN(Client connected, Client::Connect(FLAGS_coordinator, options));
    clients.push_back(std::move(connected));
  }
  for (const api::SearchRequest& setting : settings) {
    ASSIGN_OR_RETURN(const Measurement measured, Measure(clients, setting, workload, truth));
    RETURN_IF_ERROR(pin.Verify());
    if (!FLAGS_json && &setting == &settings.front()) PrintHeadings(workload);
    if (FLAGS_json) {
      PrintJson(setting, measured);
    } else {
      PrintRow(setting, measured);
    }
    std::fflush(stdout);
    if (const double offered = measured.qps + measured.refused_qps; offered < 0.9 * FLAGS_rate) {
      output::PrintNote(fmt::format(
          "warning: only {:.0f} queries a second were offered: add --clients", offered));
    }
    if (measured.refused_qps > 0) {
      output::PrintNote(fmt::format("warning: {:.0f} queries a second were refused as overloaded",
                                    measured.refused_qps));
    }
    if (measured.totals.partial_queries > 0) {
      output::PrintNote(fmt::format("warning: {} of {} results were partial",
                                    measured.totals.partial_queries, measured.totals.queries));
    }
  }
  return {};
}

}  // namespace

Result<Action> PrepareBench(const Operands& operands) {
  if (!Given("queries")) return Status(Code::kInvalidArgument, "bench needs --queries FILE");
  RETURN_IF_ERROR(CheckRange("clients", FLAGS_clients, 1, kMaxClients));
  RETURN_IF_ERROR(CheckRange("batch", FLAGS_batch, 1, kMaxQueriesPerSearch));
  if (Given("rate")) RETURN_IF_ERROR(CheckRange("rate", FLAGS_rate, 1, kMaxRate));
  if (!(FLAGS_seconds >= 0 && FLAGS_seconds <= kMaxSeconds)) {
    return Error(Code::kInvalidArgument, "--seconds is {}, but must be from 0 to {}", FLAGS_seconds,
                 kMaxSeconds);
  }
  if (Given("truth") && (Given("offset") || Given("max-distance"))) {
    return Status(Code::kInvalidArgument,
                  "--offset and --max-distance change the true neighbours, so leave out --truth");
  }
  if (FLAGS_queries == "-" && FLAGS_truth == "-") {
    return Status(Code::kInvalidArgument, "standard input can stand for only one file");
  }
  RETURN_IF_ERROR(ReadOptionsFromFlags().status());
  ASSIGN_OR_RETURN(auto settings, SearchesFromFlags(operands[0]));
  if (!Given("recall") && !Given("queue-size") && !FLAGS_exact) {
    const api::SearchRequest plain = settings.front();
    settings.clear();
    for (const double recall : kSweptRecalls)
      settings.emplace_back(plain).__set_target_recall(recall);
  }
  return WithClient([settings](Client& client) { return Bench(client, settings); });
}

}  // namespace gorgeous::command
