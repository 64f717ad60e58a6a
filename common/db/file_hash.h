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

// Computes the Extent of a file as its bytes go by.
class RunningHash {
 public:
  RunningHash();

  void Add(std::string_view bytes);
  Extent extent() const;

 private:
  std::shared_ptr<XXH3_state_s> state_;
  std::uint64_t size_bytes_ = 0;
};

// Whether the error of a read shows that the file is damaged. A bad checksum or a bad sector does,
// but a lack of memory, descriptors or rights does not.
bool IsDamage(const Status& error);

// Throttles a long read. It is told the bytes that were read since its last call, and may sleep. If
// it fails, the read ends with its error.
using Pace = std::function<Status(std::uint64_t)>;

// Reads the start of a file from the disk, not from the page cache, and fails with kCorruption
// unless it matches `expected`. `pace` may be null.
Status VerifyFile(const std::string& path, const Extent& expected, const Pace& pace);

}  // namespace gorgeous::db
