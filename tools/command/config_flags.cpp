#include "tools/command/config_flags.h"

#include <cmath>

#include "common/base/byte_size.h"
#include "thrift/convert.h"
#include "tools/command/flags.h"

namespace gorgeous::command {
namespace {

Status Unsupported(std::string_view flag, std::string_view value, std::string_view supported) {
  return Error(Code::kInvalidArgument,
               "--{0} {1} is not supported: this version has only --{0} {2}", flag, value,
               supported);
}

Status SetSpace(api::CollectionConfig& config) {
  if (Given("dim")) {
    RETURN_IF_ERROR(CheckRange("dim", FLAGS_dim, 1, kMaxDimension));
    config.dimension = FLAGS_dim;
  }
  if (Given("metric")) {
    ASSIGN_OR_RETURN(const Metric metric, ParseMetric(FLAGS_metric));
    config.__set_metric(ToApi(metric));
  }
  if (Given("type")) {
    ASSIGN_OR_RETURN(const ElementType type, ParseElementType(FLAGS_type));
    config.__set_element_type(ToApi(type));
  }
  return {};
}

Status SetPlacement(api::CollectionConfig& config) {
  if (Given("shards")) {
    RETURN_IF_ERROR(CheckRange("shards", FLAGS_shards, 1, kMaxShards));
    config.__set_shards(FLAGS_shards);
  }
  if (Given("replicas")) {
    if (FLAGS_replicas != 1) return Unsupported("replicas", std::to_string(FLAGS_replicas), "1");
    config.__set_replicas(1);
  }
  if (Given("partition")) {
    if (FLAGS_partition != "hash") return Unsupported("partition", FLAGS_partition, "hash");
    config.__set_partitioning(api::Partitioning::HASH);
  }
  return {};
}

}  // namespace

Result<api::CollectionConfig> ConfigFromFlags() {
  api::CollectionConfig config;
  RETURN_IF_ERROR(SetSpace(config));
  RETURN_IF_ERROR(SetPlacement(config));
  if (Given("ids")) {
    if (FLAGS_ids != "int" && FLAGS_ids != "string") {
      return Error(Code::kInvalidArgument, "--ids is '{}', but must be int or string", FLAGS_ids);
    }
    config.__set_id_type(FLAGS_ids == "int" ? api::IdType::INT64 : api::IdType::STRING);
  }
  if (Given("memory")) {
    ASSIGN_OR_RETURN(const api::MemoryBudget memory, MemoryFromFlag());
    config.__set_memory(memory);
  }
  return config;
}

Result<api::MemoryBudget> MemoryFromFlag() {
  const std::string_view text = FLAGS_memory;
  api::MemoryBudget budget;
  if (text.ends_with('%')) {
    const auto percent = ParseNumber<double>("memory", Trim(text.substr(0, text.size() - 1)));
    if (percent.ok() && *percent > 0 && std::isfinite(*percent)) budget.__set_share(*percent / 100);
  } else if (const auto bytes = ParseByteSize(text); bytes.ok() && *bytes > 0) {
    budget.__set_size_bytes(static_cast<std::int64_t>(*bytes));
  }
  if (budget.__isset.share || budget.__isset.size_bytes) return budget;
  return Error(Code::kInvalidArgument,
               "--memory: '{}' is not a budget: write a share like 20% or a size like 512MiB",
               text);
}

}  // namespace gorgeous::command
