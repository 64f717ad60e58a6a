#include "tools/command/commands.h"

#include <initializer_list>
#include <limits>

namespace gorgeous::command {
namespace {

using Flags = std::vector<FlagUse>;

// Every command also takes these.
Flags Takes(std::initializer_list<Flags> groups) {
  Flags all;
  for (const Flags& group : groups) all.insert(all.end(), group.begin(), group.end());
  all.insert(all.end(), {{"json"},
                         {"coordinator", "HOST:PORT"},
                         {"api-key", "KEY"},
                         {"api-key-file", "FILE"},
                         {"tls"},
                         {"tls-ca", "FILE"},
                         {"tls-name", "NAME"},
                         {"flagfile", "FILE"}});
  return all;
}

std::vector<Command> MakeCommands() {
  const Flags config = {{"dim", "D"},          {"metric", "M"},   {"type", "T"},
                        {"ids", "int"},        {"shards", "N"},   {"replicas", "1"},
                        {"partition", "hash"}, {"memory", "SIZE"}};
  const Flags searching = {{"k", "N"},        {"exact"},           {"estimate-distances"},
                           {"allow-partial"}, {"timeout", "TIME"}, {"limit", "N"}};
  const Flags detach = {{"detach"}};
  const Flags up = {{"data", "DIR"}, {"nodes", "N"}, {"port", "P"}, {"build-memory", "SIZE"}};
  const Flags search = {
      {"queries", "FILE"}, {"vector", "X,Y,..."}, {"recall", "R"}, {"queue-size", "N"}};
  const Flags bench = {{"queries", "FILE"},        {"truth", "FILE"}, {"recall", "R[,R...]"},
                       {"queue-size", "N[,N...]"}, {"clients", "N"},  {"batch", "N"},
                       {"seconds", "S"},           {"rate", "QPS"}};
  constexpr std::size_t kAny = std::numeric_limits<std::size_t>::max();
  return {
      {"up", "--data DIR", "Start a local cluster, or whichever of its processes are missing", 0, 0,
       Takes({up, detach}), "--data ./cluster --nodes 3 --detach", PrepareUp},
      {"down", "--data DIR", "Stop a local cluster, keeping its data", 0, 0,
       Takes({Flags{{"data", "DIR"}}}), "--data ./cluster", PrepareDown},
      {"create", "NAME --dim D", "Create an empty collection", 1, 1, Takes({config}),
       "books --dim 384 --metric cosine", PrepareCreate},
      {"import", "NAME FILE...", "Add files of vectors to a collection, creating it if it is new",
       2, kAny, Takes({config, detach}), "books vectors.npy --metric cosine --memory 20%",
       PrepareImport},
      {"search", "NAME (--queries FILE | --vector X,Y,...)", "Find each query's nearest points", 1,
       1, Takes({search, searching}), "books --queries questions.npy --k 5", PrepareSearch},
      {"bench", "NAME --queries FILE", "Measure recall, throughput, latency and pages read", 1, 1,
       Takes({bench, searching}), "books --queries questions.npy --recall 0.9,0.99", PrepareBench},
      {"count", "NAME", "Print the number of points in a collection", 1, 1, Takes({}), "books",
       PrepareCount},
      {"list", "", "List the collections", 0, 0, Takes({}), "--json", PrepareList},
      {"describe", "NAME", "Show a collection's settings, shards and memory plan", 1, 1, Takes({}),
       "books", PrepareDescribe},
      {"drop", "NAME", "Remove a collection and its data", 1, 1, Takes({Flags{{"yes"}}}), "books",
       PrepareDrop},
      {"status", "", "Show the nodes, how they read their disks, and their warnings", 0, 0,
       Takes({}), "--coordinator 127.0.0.1:9470", PrepareStatus},
      {"jobs", "[NAME]", "List running and recent jobs, or cancel one", 0, 1,
       Takes({Flags{{"cancel", "ID"}}}), "--cancel 7", PrepareJobs},
      {"rebuild", "NAME", "Build a collection's index anew while the old one serves", 1, 1,
       Takes({Flags{{"shard", "N"}, {"memory", "SIZE"}}, detach}), "books --memory 10%",
       PrepareRebuild},
  };
}

}  // namespace

const std::vector<Command>& Commands() {
  static const std::vector<Command> commands = MakeCommands();
  return commands;
}

}  // namespace gorgeous::command
