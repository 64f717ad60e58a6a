#pragma once

#include <gflags/gflags_declare.h>

#include <charconv>
#include <cstdint>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "common/base/status.h"
#include "common/base/strings.h"
#include "common/flags/flag_sources.h"

DECLARE_string(coordinator);
DECLARE_string(api_key);
DECLARE_string(api_key_file);
DECLARE_bool(tls);
DECLARE_string(tls_ca);
DECLARE_string(tls_name);
DECLARE_bool(json);
DECLARE_bool(detach);
DECLARE_string(data);
DECLARE_int64(nodes);
DECLARE_int64(port);
DECLARE_string(build_memory);
DECLARE_int64(dim);
DECLARE_string(metric);
DECLARE_string(type);
DECLARE_string(ids);
DECLARE_int64(shards);
DECLARE_int64(replicas);
DECLARE_string(partition);
DECLARE_string(memory);
DECLARE_string(payloads);
DECLARE_string(metadata);
DECLARE_string(format);
DECLARE_string(dataset);
DECLARE_string(encoding);
DECLARE_string(delimiter);
DECLARE_string(decimal);
DECLARE_string(header);
DECLARE_int64(skip_lines);
DECLARE_string(id_column);
DECLARE_string(vector_columns);
DECLARE_string(payload_columns);
DECLARE_string(text_columns);
DECLARE_string(filter);
DECLARE_string(param);
DECLARE_string(params);
DECLARE_bool(no_vectors);
DECLARE_string(patience);
DECLARE_string(queries);
DECLARE_string(sample_queries);
DECLARE_string(vector);
DECLARE_string(like);
DECLARE_int64(offset);
DECLARE_double(max_distance);
DECLARE_bool(no_payloads);
DECLARE_bool(fetch_payloads);
DECLARE_int64(k);
DECLARE_string(recall);
DECLARE_string(queue_size);
DECLARE_bool(exact);
DECLARE_bool(estimate_distances);
DECLARE_bool(allow_partial);
DECLARE_string(timeout);
DECLARE_int64(limit);
DECLARE_string(truth);
DECLARE_int64(clients);
DECLARE_int64(batch);
DECLARE_double(seconds);
DECLARE_int64(rate);
DECLARE_bool(yes);
DECLARE_int64(cancel);
DECLARE_int64(shard);
DECLARE_string(from);
DECLARE_string(to);
DECLARE_bool(undo);
DECLARE_string(node);
DECLARE_bool(allow_empty);
DECLARE_bool(allow_missing_nodes);

namespace gorgeous::command {

// Every value that --param was given. gflags itself keeps only the last.
std::vector<std::string>& ParamFlags();

// Whether the flag was given on the command line, and not by a variable or a flag file.
bool Typed(const char* flag);

Status CheckRange(std::string_view flag, std::int64_t value, std::int64_t least, std::int64_t most);

// Parses all of `text` as a number. The error names `flag`.
template <typename Number>
Result<Number> ParseNumber(std::string_view flag, std::string_view text) {
  const char* const end = text.data() + text.size();
  Number number{};
  const auto [stop, error] =
      std::from_chars(text.data() + (text.starts_with('+') ? 1 : 0), end, number);
  if (error == std::errc() && stop == end) return number;
  return Error(Code::kInvalidArgument, "{}: '{}' is not a {}number", OriginOf(std::string(flag)),
               text, std::is_integral_v<Number> ? "whole " : "");
}

}  // namespace gorgeous::command
