#include "coordinator/placement/budgets.h"

#include <algorithm>
#include <numeric>

namespace gorgeous::coordinator {

std::vector<std::uint64_t> DivideBudget(std::uint64_t bytes, std::span<const std::uint64_t> rows) {
  const std::uint64_t total = std::accumulate(rows.begin(), rows.end(), std::uint64_t{0});
  std::vector<std::uint64_t> parts(rows.size());
  for (std::size_t i = 0; i < rows.size(); ++i) {
    if (rows[i] == 0 || bytes == 0) continue;
    const auto part = static_cast<std::uint64_t>(static_cast<__uint128_t>(bytes) * rows[i] / total);
    parts[i] = std::max<std::uint64_t>(part, 1);
  }
  return parts;
}

void AssignBudgets(Collection& collection) {
  std::vector<std::uint64_t> points(collection.shards.size());
  std::ranges::transform(collection.shards, points.begin(), &Shard::points);
  const std::vector<std::uint64_t> parts = DivideBudget(collection.budget.bytes, points);
  for (std::size_t i = 0; i < parts.size(); ++i) collection.shards[i].budget_bytes = parts[i];
}

MemoryBudget EvenPart(MemoryBudget budget, std::size_t shards) {
  if (budget.bytes > 0) budget.bytes = std::max<std::uint64_t>(budget.bytes / shards, 1);
  return budget;
}

MemoryBudget BudgetForWrites(const Collection& collection, std::uint32_t shard) {
  const MemoryBudget even = EvenPart(collection.budget, collection.shards.size());
  const auto is_too_small = [&](const Shard& each) { return 2 * each.budget_bytes < even.bytes; };
  if (even.bytes == 0 || std::ranges::any_of(collection.shards, is_too_small)) return even;
  return {.bytes = collection.shards[shard].budget_bytes};
}

}  // namespace gorgeous::coordinator
