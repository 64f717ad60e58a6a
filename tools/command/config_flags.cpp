#include "tools/command/config_flags.h"

#include "thrift/convert.h"
#include "tools/command/flags.h"

namespace gorgeous::command {
namespace {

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

}  // namespace

Status SetPlacement(api::CollectionConfig& config) {
  if (Given("shards")) {
    RETURN_IF_ERROR(CheckRange("shards", FLAGS_shards, 1, kMaxShards));
    config.__set_shards(FLAGS_shards);
  }
  if (Given("replicas")) {
    RETURN_IF_ERROR(CheckRange("replicas", FLAGS_replicas, 1, kMaxReplicas));
    config.__set_replicas(FLAGS_replicas);
  }
  if (Given("partition")) {
    if (FLAGS_partition != "similarity" && FLAGS_partition != "hash") {
      return Error(Code::kInvalidArgument, "{} is '{}', but must be similarity or hash",
                   OriginOf("partition"), FLAGS_partition);
    }
    config.__set_partitioning(FLAGS_partition == "hash" ? api::Partitioning::HASH
                                                        : api::Partitioning::SIMILARITY);
  }
  return {};
}

Result<api::CollectionConfig> ConfigFromFlags() {
  api::CollectionConfig config;
  RETURN_IF_ERROR(SetSpace(config));
  RETURN_IF_ERROR(SetPlacement(config));
  if (Given("ids")) {
    if (FLAGS_ids != "int" && FLAGS_ids != "int64" && FLAGS_ids != "string") {
      return Error(Code::kInvalidArgument, "{} is '{}', but must be int or string", OriginOf("ids"),
                   FLAGS_ids);
    }
    config.__set_id_type(FLAGS_ids == "string" ? api::IdType::STRING : api::IdType::INT64);
  }
  if (Given("memory")) {
    ASSIGN_OR_RETURN(const api::MemoryBudget memory, MemoryFromFlag());
    config.__set_memory(memory);
  }
  return config;
}

Result<api::MemoryBudget> MemoryFromFlag() {
  const std::string_view text = FLAGS_memory;
  if (const std::optional<api::MemoryBudget> budget = ParseMemoryBudget(text)) return *budget;
  return Error(Code::kInvalidArgument,
               "--memory: '{}' is not a budget: write a share like 20% or a size like 512MiB",
               text);
}

}  // namespace gorgeous::command
