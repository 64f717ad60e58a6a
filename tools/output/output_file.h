#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "common/base/status.h"

struct gzFile_s;

namespace gorgeous::output {

// Writes a result file safely. The data goes to a draft with a temporary name, which replaces any
// older file only once it is complete and synced. A name that ends in .gz is gzipped. Standard
// output ("-"), a pipe and a device are written directly.
class OutputFile {
 public:
  static Result<std::unique_ptr<OutputFile>> Create(const std::string& path);

  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  // Removes the draft unless it was committed.
  ~OutputFile();

  Status Write(std::string_view bytes);
  // Ends the writing and syncs the draft, without renaming it. If `start` is given it overwrites
  // the file's first bytes, which needs can_rewrite().
  Status Finish(std::string_view start = {});
  // Calls Finish if need be, and renames the draft to the file's name.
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
