#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "common/base/status.h"

struct gzFile_s;

namespace gorgeous::output {

// A file that appears under its name only once it is whole and synced, and until then leaves an
// older one as it is. A name that ends in .gz is gzipped. "-" is standard output; it, a pipe and a
// device are written directly.
class OutputFile {
 public:
  static Result<std::unique_ptr<OutputFile>> Create(const std::string& path);

  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  // Removes what was not committed.
  ~OutputFile();

  Status Write(std::string_view bytes);
  // Ends the writing and syncs, but keeps the draft's name. `start` replaces the first bytes, and
  // needs can_rewrite().
  Status Finish(std::string_view start = {});
  // Finishes, if that is still to do.
  Status Commit();

  bool can_rewrite() const { return !draft_path_.empty() && !gzipped_; }
  bool is_standard_output() const { return is_standard_output_; }

 private:
  explicit OutputFile(std::string path) : path_(std::move(path)) {}

  Status Open();
  Status OpenDraft(unsigned permissions);
  Status Failure() const;

  std::string path_;
  // Both are empty if the file is written directly.
  std::string draft_path_;
  std::string final_path_;
  bool is_standard_output_ = false;
  bool gzipped_ = false;
  int descriptor_ = -1;
  gzFile_s* stream_ = nullptr;
};

}  // namespace gorgeous::output
