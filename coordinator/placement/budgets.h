#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "coordinator/catalog/records.h"

// Divides a collection's memory budget among its shards. Only a budget in bytes needs dividing: a
// share applies to each shard as it is.
namespace gorgeous::coordinator {

// Divides `bytes` in proportion to `rows`. A part with any rows gets at least one byte.
std::vector<std::uint64_t> DivideBudget(std::uint64_t bytes, std::span<const std::uint64_t> rows);

// Sets each shard's `budget_bytes` in proportion to its points.
void AssignBudgets(Collection& collection);

// One shard's budget where its number of points is not known.
MemoryBudget EvenPart(MemoryBudget budget, std::size_t shards);

// The budget that a shard keeps to as it is written: the part that the last job gave it. If that
// job left some shard under half an even part, it saw too few points to go by, and all get even
// parts.
MemoryBudget BudgetForWrites(const Collection& collection, std::uint32_t shard);

}  // namespace gorgeous::coordinator
