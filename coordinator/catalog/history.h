#pragma once

#include <compare>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace gorgeous::coordinator {

// Names one state of the catalog. Both fields are 0 for none.
struct CatalogVersion {
  std::int64_t term = 0;      // Of the coordinator that wrote it.
  std::int64_t revision = 0;  // Rises with each write, over all terms.

  // The order is that of the versions that one coordinator writes.
  // NOLINTNEXTLINE(modernize-use-nullptr): clang-tidy 14 misreads a defaulted comparison.
  auto operator<=>(const CatalogVersion&) const = default;
};

// How a node's copy of the catalog relates to the coordinator's own.
enum class Lineage : std::uint8_t {
  kAncestor,   // The catalog is at that version, or has passed through it.
  kAbandoned,  // It is from a branch that an operator gave up when the catalog was recovered.
  kUnknown,    // It has changes that the catalog lacks, so the catalog is outdated.
};

// The states that the catalog has passed through. A catalog that was put back from an old copy goes
// on under a new term, so its history lacks what was written after the copy was taken, whatever its
// revision has risen to since.
struct History {
  // Past this the oldest term is forgotten, and a node that has been away for so long is believed.
  static constexpr std::size_t kMaxTerms = 1024;

  // `current` is the version of the catalog whose history this is.
  Lineage LineageOf(const CatalogVersion& copy, const CatalogVersion& current) const;
  void Add(const CatalogVersion& end_of_term);

  std::vector<CatalogVersion> ends;  // The last version of each earlier term, oldest first.
  std::int64_t recovered_in_term = 0;
};

}  // namespace gorgeous::coordinator
