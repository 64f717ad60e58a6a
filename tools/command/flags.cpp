#include "tools/command/flags.h"

#include <gflags/gflags.h>

DEFINE_string(coordinator, "127.0.0.1:9470", "Comma-separated addresses (default: 127.0.0.1:9470)");
DEFINE_string(api_key, "", "The key to show, if the cluster needs one");
DEFINE_string(api_key_file, "", "A file whose first key to show instead");
DEFINE_bool(tls, false, "Connect with TLS, trusting the system's authorities");
DEFINE_string(tls_ca, "", "Connect with TLS, trusting the authorities in this PEM file");
DEFINE_string(tls_name, "", "Connect with TLS, expecting this name in the certificate");
DEFINE_bool(json, false, "Print JSON, one value a line");
DEFINE_bool(detach, false, "Return once it is under way, and leave it running");

DEFINE_string(data, "", "The cluster's folder");
DEFINE_int64(nodes, 0, "Shard nodes, at most 64 (default: as last time, or 3)");
DEFINE_int64(port, 0,
             "The coordinator's port, or 0 for a free one (default: as last time, or 9470)");
DEFINE_string(build_memory, "", "Memory that each node may use to build an index, like 2GiB");

DEFINE_int64(dim, 0, "Elements a vector, at most 16384");
DEFINE_string(metric, "", "l2, ip or cosine (default: l2)");
DEFINE_string(type, "", "float32, float16, uint8 or int8 (default: float32)");
DEFINE_string(ids, "", "The type of ids (default: int)");
DEFINE_int64(shards, 0, "Shards, at most 1024 (default: one for each live node)");
DEFINE_int64(replicas, 1, "Replicas of each shard, on as many nodes; at most 8 (default: 1)");
DEFINE_string(partition, "", "How points are assigned to shards (default: similarity)");
DEFINE_string(memory, "",
              "The index's memory: a share of the data, like 20%, or a size, like 512MiB");
DEFINE_string(payloads, "", "JSON objects or a table, with a payload for each vector in turn");
DEFINE_string(metadata, "", "A table or JSON with an id and a payload for each vector in turn");

DEFINE_string(format, "",
              "Like fbin, npy, hdf5, csv, json or glove (default: by name and contents)");
DEFINE_string(dataset, "", "Of an HDF5 file (default: train, or test for queries)");
DEFINE_string(encoding, "", "Of text, like windows-1251 (default: UTF-8, UTF-16 or windows-1252)");
DEFINE_string(delimiter, "", "Between a table's cells, like ';', tab or space (default: guessed)");
DEFINE_string(decimal, "", "A table's decimal mark, '.' or ',' (default: guessed)");
DEFINE_string(header, "", "Whether a table's first row names its columns (default: guessed)");
DEFINE_int64(skip_lines, 0, "Lines above a table's header or first row (default: guessed)");
DEFINE_string(id_column, "", "A name, a number from 1, or none (default: guessed)");
DEFINE_string(vector_columns, "",
              "Like embedding, x,y,z, v0:v127, 2:129 or 'emb_*' (default: guessed)");
DEFINE_string(payload_columns, "", "Like title,year, or none (default: all other columns)");
DEFINE_string(text_columns, "", "Payload columns that stay text, even if they look like numbers");

DEFINE_string(filter, "", "Only points whose payload passes, like 'year >= 2020 and lang == $l'");
DEFINE_string(param, "", "The text of the filter's $NAME, never a number; may be repeated");
DEFINE_string(params, "", "Values of any type for the filter, like '{\"years\": [2020, 2021]}'");
DEFINE_bool(no_vectors, false, "Leave out the vectors");
DEFINE_string(patience, "10m",
              "How long to wait while writes are refused as overloaded (default: 10m)");

DEFINE_string(queries, "", "A file of query vectors");
DEFINE_string(sample_queries, "", "A file of queries like those to come, to tune the index to");
DEFINE_string(vector, "", "One query");
DEFINE_string(like, "", "The id of a point whose vector is the query, and which is no hit");
DEFINE_int64(offset, 0, "Skip this many of the nearest");
DEFINE_double(max_distance, 0, "Leave out hits that are farther");
DEFINE_bool(fetch_payloads, false, "Ask for the hits' payloads too, to measure what they cost");
DEFINE_bool(no_payloads, false, "Leave out the hits' payloads");
DEFINE_int64(k, 10, "Hits a query, at most 10000 (default: 10)");
DEFINE_string(recall, "", "The share of the true neighbours to find (default: 0.95; bench sweeps)");
DEFINE_string(queue_size, "", "Candidates that each shard keeps, instead of a target recall");
DEFINE_bool(exact, false, "Compare with every vector, instead of a target recall");
DEFINE_bool(estimate_distances, false, "Read fewer pages, and return estimated distances");
DEFINE_bool(allow_partial, false, "Answer from the shards that can be reached");
DEFINE_string(timeout, "", "For each request, like 500ms, 30s or 5m (default: 10s; 10m if exact)");
DEFINE_int64(limit, 0, "Use only the file's first N queries");

DEFINE_string(truth, "",
              "Each query's true neighbours (default: an HDF5 file's, or by exact search)");
DEFINE_int64(clients, 8, "Concurrent connections, at most 1024 (default: 8)");
DEFINE_int64(batch, 16, "Queries a request, at most 4096 (default: 16)");
DEFINE_double(seconds, 2, "The least time to run each setting; 0 for one pass (default: 2)");
DEFINE_int64(rate, 0, "Offer this many queries a second, and count those refused as overloaded");

DEFINE_bool(yes, false, "Do not ask first");
DEFINE_int64(cancel, 0, "Cancel this job");
DEFINE_int64(shard, 0, "Only this shard, counted from 0");
DEFINE_string(from, "", "The node that has the replica, if the shard has several");
DEFINE_string(to, "", "The node to move it to: its id, the start of its id, or its HOST:PORT");
DEFINE_bool(undo, false, "Let a drained node be given replicas again");
DEFINE_string(node, "", "The node of the replica: its id, the start of its id, or its HOST:PORT");
DEFINE_bool(allow_empty, false,
            "Allow a node that holds nothing of the shard, which is then empty");
DEFINE_bool(allow_missing_nodes, false,
            "Go ahead although nodes that may have a later copy are away");

namespace gorgeous::command {

std::vector<std::string>& ParamFlags() {
  static std::vector<std::string> values;
  return values;
}

bool Typed(const char* flag) { return Given(flag) && OriginOf(flag).starts_with("--"); }

Status CheckRange(std::string_view flag, std::int64_t value, std::int64_t least,
                  std::int64_t most) {
  const std::string origin = OriginOf(std::string(flag));
  if (value < least) {
    return Error(Code::kInvalidArgument, "{} is {}, but must be at least {}", origin, value, least);
  }
  if (value > most) {
    return Error(Code::kLimitExceeded, "{} is {}, but the limit is {}", origin, value, most);
  }
  return {};
}

}  // namespace gorgeous::command
