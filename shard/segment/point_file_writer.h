#pragma once

#include <functional>
#include <span>
#include <string>
#include <string_view>

#include "shard/segment/point_file.h"

namespace gorgeous::segment {

// Is told the share of some work that is done. If it fails, the work ends with its error.
using Progress = std::function<Status(double)>;

// Takes a segment's next row, in the order of the vertices.
using RowSink =
    std::function<Status(std::string_view key, std::string_view vector, std::string_view payload)>;

// Writes the new file `path`, and syncs it and its folder. `produce` passes every row to the sink,
// and no two have one key. `samples` are some of the payloads, for LearnDictionary. The caller
// removes the file after a failure.
Status WritePointFile(const std::string& path, const PointFileInfo& info,
                      std::span<const std::string> samples,
                      const std::function<Status(const RowSink&)>& produce,
                      const Progress& progress);

}  // namespace gorgeous::segment
