#include "tools/command/commands.h"

#include <initializer_list>
#include <limits>

namespace gorgeous::command {
namespace {

using Flags = std::vector<FlagUse>;

// Joins a command's groups of flags, and adds those that every command takes.
Flags Takes(std::initializer_list<Flags> groups) {
  Flags all;
  for (const Flags& group : groups) all.insert(all.end(), group.begin(), group.end());
  all.insert(all.end(), {{"json", "", "", "For every command"},
                         {"coordinator", "HOST:PORT"},
                         {"api-key", "KEY"},
                         {"api-key-file", "FILE"},
                         {"tls"},
                         {"tls-ca", "FILE"},
                         {"tls-name", "NAME"},
                         {"flagfile", "FILE", "A file of more flags, one a line"}});
  return all;
}

std::vector<Command> MakeCommands() {
  const Flags space = {{"dim", "D"}, {"metric", "M"}, {"type", "T"}, {"ids", "int|string"}};
  const Flags space_of_files = {
      {"dim", "D", "Elements a vector (default: as in the files)", "For a new collection"},
      {"metric", "M", "l2, ip or cosine (default: that of an HDF5 file, or l2)"},
      {"type", "T", "float32, float16, uint8 or int8 (default: the files' type, or float32)"},
      {"ids", "int|string", "The type of ids (default: as the files write them, or int)"}};
  const Flags config = {
      {"shards", "N"}, {"replicas", "R"}, {"partition", "similarity|hash"}, {"memory", "SIZE"}};
  const Flags searching = {
      {"k", "N"},          {"exact"},      {"estimate-distances"}, {"allow-partial"},
      {"timeout", "TIME"}, {"limit", "N"}, {"offset", "N"},        {"max-distance", "D"}};
  const Flags reading = {{"format", "F", "", "How to read a file"},
                         {"dataset", "NAME"},
                         {"encoding", "NAME"},
                         {"delimiter", "C"},
                         {"decimal", "C"},
                         {"header", "yes|no"},
                         {"skip-lines", "N"},
                         {"id-column", "COLUMN"},
                         {"vector-columns", "COLUMNS"}};
  const Flags side = {{"metadata", "FILE"}, {"payloads", "FILE"}};
  const Flags payload_columns = {{"payload-columns", "COLUMNS"}, {"text-columns", "COLUMNS"}};
  const Flags writing = {
      {"format", "F", "jsonl, npy, fbin, u8bin or i8bin (default: by its name, or jsonl)"},
      {"metadata", "FILE", "Beside a binary file, write the ids and payloads here"}};
  const Flags filter = {{"filter", "EXPR"}, {"param", "NAME=TEXT"}, {"params", "JSON"}};
  const Flags timeout = {
      {"timeout", "TIME", "For each request, like 5s or 5m (default: 30s; 10m with a filter)"}};
  const Flags no_vectors = {{"no-vectors"}};
  const Flags detach = {{"detach"}};
  const Flags up = {{"data", "DIR"}, {"nodes", "N"}, {"port", "P"}, {"build-memory", "SIZE"}};
  const Flags search = {{"queries", "FILE"}, {"vector", "X,Y,..."}, {"like", "ID"},
                        {"recall", "R"},     {"queue-size", "N"},   {"no-payloads"}};
  const Flags bench = {{"queries", "FILE"},        {"truth", "FILE"}, {"recall", "R[,R...]"},
                       {"queue-size", "N[,N...]"}, {"clients", "N"},  {"batch", "N"},
                       {"seconds", "S"},           {"rate", "QPS"},   {"fetch-payloads"}};
  const Flags reshard = {
      {"shards", "N", "Shards, at most 1024 (default: as it is)"},
      {"replicas", "R", "Replicas of each shard, on as many nodes; at most 8 (default: as it is)"},
      {"partition", "similarity|hash", "How points are assigned to shards (default: as it is)"}};
  const Flags restore = {
      {"shards", "N", "Shards, at most 1024 (default: as in the backup)"},
      {"replicas", "R", "Replicas of each shard (default: as in the backup, or one a live node)"},
      {"partition", "similarity|hash",
       "How points are assigned to shards (default: as in the backup)"},
      {"memory", "SIZE", "The index's memory, like 20% or 512MiB (default: as in the backup)"},
      {"verify-only"}};
  const Flags move = {
      {"shard", "N", "The shard, counted from 0"}, {"from", "NODE"}, {"to", "NODE"}};
  const Flags promote = {
      {"shard", "N", "The shard, counted from 0"}, {"node", "NODE"}, {"allow-empty"}, {"yes"}};
  const Flags recover = {
      {"from", "NODE", "The node whose copy to take, if the copies have diverged"},
      {"allow-missing-nodes"},
      {"yes"}};
  constexpr std::size_t kAny = std::numeric_limits<std::size_t>::max();
  return {
      {"up", "--data DIR", "Start a local cluster, or whichever of its processes are missing", 0, 0,
       Takes({up, Flags{{"detach", "", "Return once the cluster serves, and leave it running"}}}),
       "--data ./cluster --nodes 3 --detach", PrepareUp},
      {"down", "--data DIR", "Stop a local cluster, keeping its data", 0, 0,
       Takes({Flags{{"data", "DIR"}}}), "--data ./cluster", PrepareDown},
      {"create", "NAME --dim D", "Create an empty collection", 1, 1, Takes({space, config}),
       "books --dim 384 --metric cosine", PrepareCreate},
      {"import", "NAME FILE...",
       "Add files of vectors or points to a collection, creating it if it is new", 2, kAny,
       Takes({side, detach, space_of_files, config, Flags{{"sample-queries", "FILE"}}, reading,
              payload_columns}),
       "books vectors.npy --payloads titles.jsonl --metric cosine", PrepareImport},
      {"search", "NAME (--queries FILE | --vector X,Y,... | --like ID)",
       "Find each query's nearest points", 1, 1, Takes({search, searching, filter, reading}),
       "books --queries questions.npy --k 5 --filter 'lang == $l' --param l=en", PrepareSearch},
      {"bench", "NAME --queries FILE", "Measure recall, throughput, latency and pages read", 1, 1,
       Takes({bench, searching, filter, reading}),
       "books --queries questions.npy --recall 0.9,0.99", PrepareBench},
      {"upsert", "NAME FILE", "Write points, or only their payloads, from a file or from -", 2, 2,
       Takes({side, Flags{{"patience", "TIME"}}, timeout, reading, payload_columns}),
       "books points.jsonl", PrepareUpsert},
      {"get", "NAME ID...", "Print points by their ids", 2, kAny, Takes({no_vectors, timeout}),
       "books 7 42 --json", PrepareGet},
      {"delete", "NAME (ID... | --filter EXPR)", "Delete points by their ids or by a filter", 1,
       kAny, Takes({filter, timeout}), "books --filter 'year < 1900'", PrepareDelete},
      {"count", "NAME", "Print the number of points, or of those that pass a filter", 1, 1,
       Takes({filter, timeout}), "books --filter 'author == $a' --param a=Austen", PrepareCount},
      {"export", "NAME FILE", "Write a collection as JSON Lines, .npy or .fbin, to a file or to -",
       2, 2, Takes({writing, filter, no_vectors, timeout}), "books books.jsonl.gz", PrepareExport},
      {"list", "", "List the collections", 0, 0, Takes({}), "--json", PrepareList},
      {"describe", "NAME", "Show a collection's settings, balance, replicas and memory plan", 1, 1,
       Takes({}), "books", PrepareDescribe},
      {"drop", "NAME", "Remove a collection and its data", 1, 1, Takes({Flags{{"yes"}}}), "books",
       PrepareDrop},
      {"alias", "ALIAS NAME", "Make an alias for a collection, or switch it atomically", 2, 2,
       Takes({}), "books books-v2", PrepareAlias},
      {"unalias", "ALIAS", "Remove an alias, keeping its collection", 1, 1, Takes({}), "books",
       PrepareUnalias},
      {"aliases", "", "List the aliases", 0, 0, Takes({}), "--json", PrepareAliases},
      {"status", "", "Show the coordinators, the nodes and their warnings", 0, 0, Takes({}),
       "--coordinator 127.0.0.1:9470", PrepareStatus},
      {"check", "[NAME]", "Verify every checksum, and compare the replicas and the catalog", 0, 1,
       Takes({Flags{{"timeout", "TIME", "For each shard, like 30s or 5m (default: 60m)"}}}),
       "books", PrepareCheck},
      {"jobs", "[NAME]", "List running and recent jobs, or cancel one", 0, 1,
       Takes({Flags{{"cancel", "ID"}}}), "--cancel 7", PrepareJobs},
      {"rebuild", "NAME", "Build a collection's index anew while the old one serves", 1, 1,
       Takes({Flags{{"shard", "N"}, {"memory", "SIZE"}, {"sample-queries", "FILE"}}, detach}),
       "books --memory 10%", PrepareRebuild},
      {"reshard", "NAME", "Change a collection's shards or replicas while it serves", 1, 1,
       Takes({reshard, detach}), "books --shards 5 --replicas 2", PrepareReshard},
      {"move", "NAME --shard N --to NODE", "Move one replica of a shard to another node", 1, 1,
       Takes({move, detach}), "books --shard 0 --from 10.0.0.5:9480 --to 10.0.0.6:9480",
       PrepareMove},
      {"drain", "NODE", "Move every replica off a node, named by its id or HOST:PORT", 1, 1,
       Takes({Flags{{"undo"}}, detach}), "10.0.0.5:9480", PrepareDrain},
      {"rebalance", "", "Move replicas until they are spread evenly over the live nodes", 0, 0,
       Takes({detach}), "--detach", PrepareRebalance},
      {"backup", "NAME DIR",
       "Copy a collection as of one moment, or what is new of it, to a folder", 2, 2, Takes({}),
       "books /backups/books", PrepareBackup},
      {"restore", "NAME DIR", "Verify a backup, and load it as a new collection", 2, 2,
       Takes({restore, detach}), "books /backups/books --shards 5", PrepareRestore},
      {"promote", "NAME --shard N --node NODE",
       "Serve a stopped shard from one replica, giving up the writes it lacks", 1, 1,
       Takes({promote}), "books --shard 0 --node 10.0.0.5:9480", PreparePromote},
      {"recover-catalog", "", "Rebuild a lost or outdated catalog from the nodes' copies", 0, 0,
       Takes({recover}), "--coordinator 127.0.0.1:9470", PrepareRecoverCatalog},
  };
}

}  // namespace

const std::vector<Command>& Commands() {
  static const std::vector<Command> commands = MakeCommands();
  return commands;
}

}  // namespace gorgeous::command
