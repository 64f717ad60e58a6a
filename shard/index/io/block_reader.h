#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "common/base/status.h"

namespace gorgeous {

struct ReadRequest {
  int descriptor = -1;
  std::uint64_t offset_bytes = 0;
  std::byte* buffer = nullptr;  // Page-aligned, and alive until the read completes.
  std::uint32_t size_bytes = 0;
  std::uint32_t tag = 0;
};

struct ReadCompletion {
  std::uint32_t tag = 0;
  int result = 0;  // The bytes read, which may be too few, or -errno.
};

// Asynchronous reads for the one thread that made it. Each read completes once, in any order.
// Collect every completion before destroying it.
class BlockReader {
 public:
  // The most reads that may be queued or under way.
  static constexpr unsigned kMaxReads = 128;

  virtual ~BlockReader() = default;

  virtual void Queue(const ReadRequest& request) = 0;

  // Starts the queued reads and appends those that have completed to `out`. With `wait`, which
  // needs a read to wait for, it appends at least one.
  virtual void Exchange(bool wait, std::vector<ReadCompletion>& out) = 0;
};

// Fails where the kernel refuses io_uring, as it does in Docker's default profile.
Result<std::unique_ptr<BlockReader>> MakeUringReader();

// A few threads that call pread.
std::unique_ptr<BlockReader> MakePreadReader();

}  // namespace gorgeous
