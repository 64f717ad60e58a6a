#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"
#include "gen/gorgeous_types.h"

namespace gorgeous::backup {

// With its id, each digest names one of its files.
struct Part {
  std::int64_t id = 0;
  std::int64_t rows = 0;
  std::int64_t points = 0;  // Its live rows.
  std::uint64_t points_digest = 0;
  // Unset if every point in its file is live.
  std::optional<std::uint64_t> marks_digest;

  bool operator==(const Part&) const = default;
};

// What a backup consists of.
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

// Refuses a manifest that could not be read again.
Result<std::string> EncodeManifest(const Manifest& manifest);
Result<Manifest> DecodeManifest(std::string_view block);

}  // namespace gorgeous::backup
