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
  // Page-aligned. A reader may keep it pinned, so it must stay the tag's buffer until the tag needs
  // a larger one, and be alive until then.
  std::byte* buffer = nullptr;
  std::uint32_t size_bytes = 0;
  std::uint32_t tag = 0;  // Below kMaxReads. It is returned with the completion.
};

struct ReadCompletion {
  std::uint32_t tag = 0;
  int result = 0;  // The bytes read, which may be too few, or -errno.
};

// Reads from files asynchronously. The interface lets searches run on io_uring, on pread, or on a
// test's faulty disk. Only the thread that made a reader may use it, and must collect every
// completion before destroying it. Each read completes once, in any order.
class BlockReader {
 public:
  // The most reads that may be queued or under way.
  static constexpr unsigned kMaxReads = 128;

  virtual ~BlockReader() = default;

  // Adds a read, which the next SubmitAndPoll starts.
  virtual void Queue(const ReadRequest& request) = 0;

  // Starts the queued reads and appends those that have completed to `out`. With `wait` it blocks
  // until it can append one, so some read must be queued or under way.
  virtual void SubmitAndPoll(bool wait, std::vector<ReadCompletion>& out) = 0;
};

// Fails where the kernel refuses io_uring, as it does in Docker's default profile.
Result<std::unique_ptr<BlockReader>> MakeUringReader();

// The fallback for MakeUringReader: a few threads that call pread.
std::unique_ptr<BlockReader> MakePreadReader();

}  // namespace gorgeous
