#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"
#include "common/vector/space.h"
#include "gen/gorgeous_types.h"
#include "tools/output/output_file.h"
#include "tools/readers/formats.h"

namespace gorgeous::command {

// Chooses an export's format, by --format or else by the file's name: JSON Lines, .npy, .fbin,
// .u8bin or .i8bin.
Result<readers::Format> ExportFormat(const std::string& path);

// Writes an export's file, and with --metadata a second one of ids and payloads. Neither appears
// under its name before Commit.
class ExportFiles {
 public:
  // `rows` goes into a binary file's header.
  static Result<ExportFiles> Create(const std::string& path, const readers::Format& format,
                                    Space space, std::int64_t rows);

  Status Write(const api::PointId& id, const std::vector<float>& vector, std::string_view payload);
  Status Commit();

  std::int64_t written() const { return written_; }
  // Whether ids or payloads were lost, because a binary file cannot hold them and no --metadata was
  // given. Ids that only count the rows are no loss.
  bool lost_metadata() const { return lost_metadata_; }
  bool uses_standard_output() const;

 private:
  Result<std::string> Header(std::int64_t rows) const;

  readers::Format format_;
  // Its element type is the file's, which may differ from the collection's.
  Space space_;
  std::unique_ptr<output::OutputFile> file_;
  std::unique_ptr<output::OutputFile> metadata_;
  std::int64_t announced_ = 0;
  std::int64_t written_ = 0;
  bool lost_metadata_ = false;
};

}  // namespace gorgeous::command
