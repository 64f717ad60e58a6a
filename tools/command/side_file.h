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

// --metadata or --payloads: a record for each vector of the main files, in their order.
class SideFile {
 public:
  // `paths` are the main files.
  static Status CheckFlags(std::span<const std::string> paths);

  // Nothing without either flag. Otherwise the flags that name ids and payloads are about this
  // file, and are taken out of `options`.
  static Result<std::optional<SideFile>> FromFlags(readers::ReadOptions& options);

  readers::FileIds ids() const { return ids_; }
  const readers::FileNotes& notes() const { return reader_->notes(); }

  // Refuses a main file that has what this one gives.
  Status CheckRoomIn(const readers::FileNotes& main, bool has_ids, bool has_payloads) const;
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
