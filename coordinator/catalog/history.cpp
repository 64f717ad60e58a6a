#include "coordinator/catalog/history.h"

#include <algorithm>

namespace gorgeous::coordinator {

Lineage History::LineageOf(const CatalogVersion& copy, const CatalogVersion& current) const {
  const auto covers = [&](const CatalogVersion& end) {
    return copy.term == end.term && copy.revision <= end.revision;
  };
  const bool forgotten = ends.size() >= kMaxTerms && copy.term < ends.front().term;
  if (copy == CatalogVersion() || covers(current) || forgotten ||
      std::ranges::any_of(ends, covers)) {
    return Lineage::kAncestor;
  }
  return copy.term < recovered_in_term ? Lineage::kAbandoned : Lineage::kUnknown;
}

void History::Add(const CatalogVersion& end_of_term) {
  if (ends.size() >= kMaxTerms) ends.erase(ends.begin());
  ends.push_back(end_of_term);
}

}  // namespace gorgeous::coordinator
