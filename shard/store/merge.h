#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>

#include "shard/index/row_file.h"
#include "shard/index/segment.h"

namespace gorgeous::store {

// The rows of `segments` and then those of `staged`, in one file in `directory`, copied a megabyte
// at a time. `progress` is told the share that is done, and its error ends the work.
Result<RowFile> MergeRows(const std::string& directory, const Space& space,
                          std::span<const std::shared_ptr<const Segment>> segments,
                          std::optional<RowFile> staged,
                          const std::function<Status(double)>& progress);

}  // namespace gorgeous::store
