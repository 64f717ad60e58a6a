#pragma once

#include <algorithm>
#include <cstddef>
#include <type_traits>
#include <unordered_set>
#include <vector>

namespace gorgeous {

// Removes duplicates: each item whose id_of(item) equals that of an earlier one. Keeps the order.
template <typename Item, typename IdOf>
void KeepFirstOfEach(std::vector<Item>& items, IdOf id_of) {
  // Up to this many items, comparing all pairs is faster than allocating a hash set.
  constexpr std::size_t kMostCompared = 64;
  using Id = std::invoke_result_t<IdOf, const Item&>;
  std::unordered_set<Id> seen;
  auto end = items.begin();
  for (Item& item : items) {
    const Id id = id_of(item);
    const bool repeats =
        items.size() > kMostCompared
            ? !seen.insert(id).second
            : std::any_of(items.begin(), end, [&](const Item& kept) { return id_of(kept) == id; });
    if (repeats) continue;
    if (&*end != &item) *end = std::move(item);
    ++end;
  }
  items.erase(end, items.end());
}

}  // namespace gorgeous
