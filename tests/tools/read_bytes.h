#pragma once

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <string>
#include <string_view>

#include "tools/readers/byte_stream.h"
#include "tools/readers/read_options.h"
#include "tools/readers/truth.h"
#include "tools/readers/vector_reader.h"

// Runs the file readers on bytes in memory, for tests and fuzzers.
namespace gorgeous::test {

struct MemoryFile {
  // Its extension counts as a real file's would.
  std::string name;
  std::string_view bytes;
  readers::ReadOptions options;
  bool as_pipe = false;
};

// Reads it to its end in every way that a command can. Returns how reading it as vectors went.
inline Status RunEveryReader(const MemoryFile& file) {
  const int memory = memfd_create("input", MFD_CLOEXEC);
  if (memory < 0) return SystemError(errno, "cannot make a file in memory");
  const std::string path = fmt::format("/proc/self/fd/{}", memory);
  const auto read = [&]() -> Status {
    ASSIGN_OR_RETURN(const File writer, File::Open(path, O_RDWR));
    RETURN_IF_ERROR(writer.Write(0, std::as_bytes(std::span(file.bytes))));
    static_cast<void>(readers::ReadTruth(path, 1, 1));
    ASSIGN_OR_RETURN(const auto reader, readers::OpenVectors(path));
    while (true) {
      ASSIGN_OR_RETURN(const readers::VectorBatch batch, reader->Read(64));
      if (batch.rows == 0) return {};
    }
  };
  Status outcome = read();
  close(memory);
  return outcome;
}

}  // namespace gorgeous::test
