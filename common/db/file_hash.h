#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "common/base/status.h"

struct XXH3_state_s;

namespace gorgeous::db {

// The length and the XXH3-64 of a file's first bytes.
struct Extent {
  std::uint64_t size_bytes = 0;
  std::uint64_t hash = 0;
};

class RunningHash {
 public:
  RunningHash();

  void Add(std::string_view bytes);
  Extent extent() const;

 private:
  std::shared_ptr<XXH3_state_s> state_;
  std::uint64_t size_bytes_ = 0;
};

// Whether the error of a read speaks against the file: a bad checksum or a bad sector, but not a
// lack of memory, descriptors or rights.
bool IsDamage(const Status& error);

// Told the bytes that were read since its last call. It may wait, and its error ends the work.
using Pace = std::function<Status(std::uint64_t)>;

// Reads the start of a file from the disk itself. kCorruption unless it is as `expected` says.
Status VerifyFile(const std::string& path, const Extent& expected, const Pace& pace);

}  // namespace gorgeous::db
