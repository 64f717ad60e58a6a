#include "coordinator/service/collection_config.h"

#include <algorithm>

#include "common/rpc/quote.h"
#include "coordinator/placement/replica_placement.h"
#include "thrift/convert.h"

namespace gorgeous::coordinator {
namespace {

bool IsLetterOrDigit(char c) {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9');
}

Status CheckCount(std::string_view what, std::int32_t count, std::uint32_t most) {
  if (count >= 1 && count <= static_cast<std::int32_t>(most)) return {};
  return Error(count < 1 ? Code::kInvalidArgument : Code::kLimitExceeded,
               "the number of {} is {}, but must be from 1 to {}", what, count, most);
}

std::string_view NameOfPartitioning(Partitioning partitioning) {
  return partitioning == Partitioning::kHash ? "hash" : "similarity";
}

std::string DescribeBudget(const MemoryBudget& budget) {
  if (budget.bytes > 0) return fmt::format("{} bytes", budget.bytes);
  return budget.share > 0 ? fmt::format("{:g}%", budget.share * 100) : "the default";
}

std::string_view NameOfIds(IdType type) { return type == IdType::kString ? "string" : "int64"; }

}  // namespace

Status CheckName(const std::string& name, std::string_view what) {
  const auto allowed = [](char c) {
    return IsLetterOrDigit(c) || c == '_' || c == '-' || c == '.';
  };
  if (!name.empty() && name.size() <= kMaxNameLength && IsLetterOrDigit(name[0]) &&
      std::ranges::all_of(name, allowed)) {
    return {};
  }
  return Error(Code::kInvalidArgument,
               "{} is not {} name: use 1 to {} ASCII letters, digits, '_', '-' and '.', "
               "starting with a letter or a digit",
               rpc::Quote(name), what, kMaxNameLength);
}

Sharding ShardingOf(const Collection& collection) {
  return {static_cast<std::uint32_t>(collection.shards.size()), collection.replicas,
          collection.partitioning};
}

Result<Sharding> ShardingOf(const api::CollectionConfig& config, Sharding defaults) {
  if (config.__isset.shards) {
    RETURN_IF_ERROR(CheckCount("shards", config.shards, kMaxShards));
    defaults.shards = config.shards;
  }
  if (config.__isset.replicas) {
    RETURN_IF_ERROR(CheckCount("replicas", config.replicas, kMaxReplicas));
    defaults.replicas = config.replicas;
  }
  if (!config.__isset.partitioning) return defaults;
  const std::int32_t number = NumberOf(config.partitioning);
  if (number != api::Partitioning::HASH && number != api::Partitioning::SIMILARITY) {
    return Error(Code::kInvalidArgument, "unknown partitioning {}: use SIMILARITY or HASH", number);
  }
  defaults.partitioning = static_cast<Partitioning>(number);
  return defaults;
}

Result<Collection> NewCollection(const Cluster& cluster, const std::string& name,
                                 const api::CollectionConfig& config) {
  RETURN_IF_ERROR(CheckName(name, "a collection"));
  Collection collection{.name = name, .id = cluster.runtime.RandomId()};
  ASSIGN_OR_RETURN(collection.space, SpaceOf(config));
  ASSIGN_OR_RETURN(collection.id_type, IdTypeOf(config));
  ASSIGN_OR_RETURN(collection.budget, FromApi(config.memory));
  RETURN_IF_ERROR(Validate(collection.budget, collection.space, 0));
  const std::vector<std::int64_t> placeable_nodes = PlaceableNodes(cluster.membership.States());
  const auto one_each =
      static_cast<std::uint32_t>(std::min<std::size_t>(placeable_nodes.size(), kMaxShards));
  ASSIGN_OR_RETURN(const Sharding sharding,
                   ShardingOf(config, {.shards = one_each, .replicas = 1}));
  collection.partitioning = sharding.partitioning;
  collection.replicas = sharding.replicas;
  ASSIGN_OR_RETURN(collection.shards,
                   PlaceShards(sharding.shards, sharding.replicas, placeable_nodes,
                               cluster.catalog.view()->Collections()));
  return collection;
}

Status CheckAgrees(const Collection& collection, const api::CollectionConfig& config) {
  const auto agree = [&](std::string_view what, const auto& has, const auto& asked) -> Status {
    if (has == asked) return {};
    return Error(Code::kInvalidArgument, "the collection '{}' exists with {} {}, not {}",
                 collection.name, what, has, asked);
  };
  const Space& space = collection.space;
  if (config.dimension != 0) {
    RETURN_IF_ERROR(agree("dimension", static_cast<int>(space.dimension), config.dimension));
  }
  if (config.__isset.element_type) {
    ASSIGN_OR_RETURN(const ElementType type, FromApi(config.element_type));
    RETURN_IF_ERROR(agree("element type", Name(space.type), Name(type)));
  }
  if (config.__isset.metric) {
    ASSIGN_OR_RETURN(const Metric metric, FromApi(config.metric));
    RETURN_IF_ERROR(agree("metric", Name(space.metric), Name(metric)));
  }
  if (config.__isset.id_type) {
    ASSIGN_OR_RETURN(const IdType type, IdTypeOf(config));
    RETURN_IF_ERROR(agree("id type", NameOfIds(collection.id_type), NameOfIds(type)));
  }
  if (config.__isset.shards) {
    RETURN_IF_ERROR(agree("shard count", std::ssize(collection.shards), config.shards));
  }
  ASSIGN_OR_RETURN(const Sharding sharding, ShardingOf(config, ShardingOf(collection)));
  RETURN_IF_ERROR(agree("replica count", collection.replicas, sharding.replicas));
  RETURN_IF_ERROR(agree("partitioning", NameOfPartitioning(collection.partitioning),
                        NameOfPartitioning(sharding.partitioning)));
  ASSIGN_OR_RETURN(const MemoryBudget budget, FromApi(config.memory));
  if (budget.share == 0 && budget.bytes == 0) return {};
  return agree("memory budget", DescribeBudget(collection.budget), DescribeBudget(budget));
}

}  // namespace gorgeous::coordinator
