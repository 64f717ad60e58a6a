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

// By --format or the name: JSON Lines, .npy, or .fbin and its kin.
Result<readers::Format> ExportFormat(const std::string& path);

// An export's file, and with --metadata the one beside it. Nothing appears before Commit.
class ExportFiles {
 public:
  // `rows` goes into a binary file's header.
  static Result<ExportFiles> Create(const std::string& path, const readers::Format& format,
                                    Space space, std::int64_t rows);

  Status Write(const api::PointId& id, const std::vector<float>& vector, std::string_view payload);
  Status Commit();

  std::int64_t written() const { return written_; }
  // Whether a binary file without --metadata has left out ids or payloads that matter.
  bool lost_metadata() const { return lost_metadata_; }
  bool uses_standard_output() const;

 private:
  Result<std::string> Header(std::int64_t rows) const;

  readers::Format format_;
  // With the type that the file holds.
  Space space_;
  std::unique_ptr<output::OutputFile> file_;
  std::unique_ptr<output::OutputFile> metadata_;
  std::int64_t announced_ = 0;
  std::int64_t written_ = 0;
  bool lost_metadata_ = false;
};

}  // namespace gorgeous::command
