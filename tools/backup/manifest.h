#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"
#include "gen/gorgeous_types.h"

namespace gorgeous::backup {

// A part is a fixed list of rows, such as a segment's. Its id and a digest together name each of
// its files.
struct Part {
  std::int64_t id = 0;
  std::int64_t rows = 0;
  std::int64_t points = 0;  // Its live rows.
  std::uint64_t points_digest = 0;
  // Unset if every point in the file of points is still live, so that no deletion bitmap is needed.
  std::optional<std::uint64_t> bitmap_digest;

  bool operator==(const Part&) const = default;
};

// The table of contents of a backup: the collection's settings, and its parts.
struct Manifest {
  std::string collection;
  std::int64_t collection_id = 0;
  std::int64_t taken_at_ms = 0;
  api::CollectionConfig config;  // With every field set.
  std::vector<Part> parts;

  std::int64_t rows() const;
  std::int64_t points() const;
  bool operator==(const Manifest&) const = default;
};

// Encodes the manifest as one block. Refuses one that DecodeManifest would refuse.
Result<std::string> EncodeManifest(const Manifest& manifest);
Result<Manifest> DecodeManifest(std::string_view block);

}  // namespace gorgeous::backup
