#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "coordinator/records.h"
#include "gen/gorgeous_types.h"

// Between a collection's record and the settings that users give and see.
namespace gorgeous::coordinator {

// `what` is "a collection" or "an alias".
Status CheckName(const std::string& name, std::string_view what);

// The shards, replicas and partitioning that `config` sets, and for the rest those of `defaults`.
Result<JobGoal> LayoutOf(const api::CollectionConfig& config, JobGoal defaults);

// Checks the name and the settings, fills in the defaults and places the shards.
Result<Collection> NewCollection(const std::string& name, const api::CollectionConfig& config,
                                 const std::vector<std::int64_t>& open_nodes,
                                 std::span<const CollectionPtr> existing);

// Refuses a `config` that sets anything otherwise than `collection` has it.
Status CheckAgrees(const Collection& collection, const api::CollectionConfig& config);

// With every field set.
api::CollectionConfig ConfigOf(const Collection& collection);

}  // namespace gorgeous::coordinator
