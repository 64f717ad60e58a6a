#pragma once

#include <cstdint>
#include <vector>

#include "shard/store/view.h"

// Makes the segments that replicas install. Each is durable, but in no manifest yet: a caller that
// does not install it must retire it. A failure leaves nothing behind.
namespace gorgeous::store {

struct BuiltPart {
  Part part;                                 // Every row is live.
  std::vector<std::uint32_t> vertex_of_row;  // As in segment::BuiltSegment.
};

// Builds a segment of `rows`, which must not be empty, with indexes of the payload `fields`.
Result<BuiltPart> BuildPart(Storage& storage, StagedRows rows, const BuildOptions& options,
                            const std::vector<points::FieldPath>& fields = {});

// Makes a segment with the same rows and origin as `source`, which shares its files through hard
// links. If that is of release 0.1.0, the new one gets a point file. `options` gives the progress.
// It fails with kNotFound if the source's files have been removed.
Result<Part> ClonePart(Storage& storage, const Schema& schema, const Part& source,
                       const BuildOptions& options);

// Returns `limits` with what a segment of `rows` rows needs to join those of `view`: its part of
// the budget, and the quantizer of the largest.
BuildOptions OptionsToJoin(const View& view, std::uint64_t rows, BuildOptions limits);

}  // namespace gorgeous::store
