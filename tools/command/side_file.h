#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>

#include "common/base/status.h"
#include "tools/readers/point_reader.h"
#include "tools/readers/read_options.h"

namespace gorgeous::command {

// The file of --metadata or --payloads. It has a record for each vector of the main files, in their
// order, with the id or the payload that those lack.
class SideFile {
 public:
  // Refuses flags that conflict with each other or with the main files, which are `paths`.
  static Status CheckFlags(std::span<const std::string> paths);

  // Opens the file, or returns nothing if neither flag was given. The options that choose id and
  // payload columns then apply to this file, and are removed from `options`.
  static Result<std::optional<SideFile>> FromFlags(readers::ReadOptions& options);

  readers::FileIds ids() const { return ids_; }
  const readers::FileNotes& notes() const { return reader_->notes(); }

  // Refuses a main file that already has the ids or the payloads that this file gives.
  Status CheckNoOverlap(const readers::FileNotes& main, bool has_ids, bool has_payloads) const;
  Result<readers::Point> Next();
  Status CheckNoneLeft();

 private:
  SideFile(std::unique_ptr<readers::PointReader> reader, readers::FileIds ids)
      : reader_(std::move(reader)), ids_(ids) {}

  std::unique_ptr<readers::PointReader> reader_;
  readers::FileIds ids_;
  std::int64_t records_ = 0;
};

}  // namespace gorgeous::command
