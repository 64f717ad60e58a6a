#include "tools/output/output_file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <filesystem>

#include "common/base/file.h"

namespace gorgeous::output {
namespace {

bool IsStandardOutput(const struct stat& file) {
  struct stat ours {};
  return fstat(STDOUT_FILENO, &ours) == 0 && ours.st_dev == file.st_dev &&
         ours.st_ino == file.st_ino;
}

unsigned NewFilePermissions() {
  const mode_t mask = umask(0);
  umask(mask);
  return 0666 & ~mask;
}

}  // namespace

Result<std::unique_ptr<OutputFile>> OutputFile::Create(const std::string& path) {
  std::unique_ptr<OutputFile> file(new OutputFile(path));
  RETURN_IF_ERROR(file->Open());
  // zlib closes the descriptor that it is given, so it gets a duplicate. Compression level 1 keeps
  // up with the cluster, and mode T writes without compressing.
  file->gzipped_ = path.ends_with(".gz") || path.ends_with(".GZ");
  file->stream_ = gzdopen(dup(file->descriptor_), file->gzipped_ ? "w1" : "wT");
  if (file->stream_ == nullptr) return file->Failure();
  return file;
}

OutputFile::~OutputFile() {
  if (stream_ != nullptr) gzclose(stream_);
  if (descriptor_ >= 0) close(descriptor_);
  if (!draft_path_.empty()) unlink(draft_path_.c_str());
}

Status OutputFile::Open() {
  struct stat old {};
  const bool exists = path_ != "-" && stat(path_.c_str(), &old) == 0;
  is_standard_output_ = path_ == "-" || (exists && IsStandardOutput(old));
  if (is_standard_output_) {
    descriptor_ = dup(STDOUT_FILENO);
  } else if (!exists || S_ISREG(old.st_mode)) {
    return OpenDraft(exists ? old.st_mode & 0777 : NewFilePermissions());
  } else {
    descriptor_ = open(path_.c_str(), O_WRONLY | O_CLOEXEC);
  }
  return descriptor_ < 0 ? Failure() : Status();
}

Status OutputFile::OpenDraft(unsigned permissions) {
  // If the path is a symbolic link, replace its target, as a shell's redirection would.
  std::error_code error;
  final_path_ = std::filesystem::weakly_canonical(std::filesystem::path(".") / path_, error);
  if (error) return SystemError(error.value(), "cannot write " + path_);
  std::string draft = final_path_ + ".partial-XXXXXX";
  descriptor_ = mkostemp(draft.data(), O_CLOEXEC);
  if (descriptor_ < 0) return Failure();
  draft_path_ = std::move(draft);
  // A failure is ignored, since not every file system has permissions.
  fchmod(descriptor_, permissions);
  return {};
}

Status OutputFile::Write(std::string_view bytes) {
  return gzfwrite(bytes.data(), 1, bytes.size(), stream_) == bytes.size() ? Status() : Failure();
}

Status OutputFile::Finish(std::string_view start) {
  if (gzclose(std::exchange(stream_, nullptr)) != Z_OK) return Failure();
  if (draft_path_.empty()) return {};
  const bool rewritten = pwrite(descriptor_, start.data(), start.size(), 0) == std::ssize(start);
  return rewritten && fsync(descriptor_) == 0 ? Status() : Failure();
}

Status OutputFile::Commit() {
  if (stream_ != nullptr) RETURN_IF_ERROR(Finish());
  if (draft_path_.empty()) return {};
  if (std::rename(draft_path_.c_str(), final_path_.c_str()) != 0) return Failure();
  draft_path_.clear();
  return SyncDirectory(std::filesystem::path(final_path_).parent_path());
}

Status OutputFile::Failure() const {
  const int error_number = errno;
  return SystemError(error_number, "cannot write " + (path_ == "-" ? "the results" : path_));
}

}  // namespace gorgeous::output
