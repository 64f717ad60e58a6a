#pragma once

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <string>
#include <string_view>

#include "tools/readers/input.h"

// Runs the file readers on bytes in memory, for tests and fuzzers.
namespace gorgeous::test {

struct MemoryFile {
  // Its extension counts as a real file's would.
  std::string name;
  std::string_view bytes;
  readers::ReadOptions options;
  bool as_pipe = false;
};

inline Result<readers::Input> OpenInMemory(const MemoryFile& file, readers::Content content) {
  const int memory = memfd_create("input", MFD_CLOEXEC);
  if (memory < 0) return SystemError(errno, "cannot make a file in memory");
  Result<File> opened = File::Open(fmt::format("/proc/self/fd/{}", memory), O_RDWR);
  close(memory);
  RETURN_IF_ERROR(opened.status());
  RETURN_IF_ERROR(opened->Write(0, std::as_bytes(std::span(file.bytes))));
  ASSIGN_OR_RETURN(auto stream,
                   readers::ByteStream::Of(*std::move(opened), file.name, file.as_pipe));
  return readers::Input::Of(std::move(stream), content, file.options);
}

inline Status ReadThrough(const MemoryFile& file, readers::Content content) {
  using readers::Content;
  ASSIGN_OR_RETURN(readers::Input input, OpenInMemory(file, content));
  if (content == Content::kNeighbours) return std::move(input).Truth(1, 1).status();
  if (content == Content::kPoints || content == Content::kQueries) {
    ASSIGN_OR_RETURN(const auto vectors, std::move(input).Vectors());
    while (true) {
      ASSIGN_OR_RETURN(const readers::VectorBatch batch, vectors->Read(64));
      if (batch.rows == 0) return {};
    }
  }
  ASSIGN_OR_RETURN(const auto points, std::move(input).Points());
  while (true) {
    ASSIGN_OR_RETURN(const std::optional<readers::Point> point, points->Next());
    if (!point) return {};
  }
}

// Reads it to its end in every way that a command can. Returns how reading it as an import's
// points went, unless another way gave kInternal, which is a bug.
inline Status RunEveryReader(const MemoryFile& file) {
  using readers::Content;
  for (const Content content : {Content::kChanges, Content::kQueries, Content::kNeighbours,
                                Content::kMetadata, Content::kPayloads}) {
    Status outcome = ReadThrough(file, content);
    if (outcome.code() == Code::kInternal) return outcome;
  }
  return ReadThrough(file, Content::kPoints);
}

}  // namespace gorgeous::test
