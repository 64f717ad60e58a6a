#pragma once

#include <cstddef>
#include <functional>

#include "common/base/status.h"

namespace gorgeous {

// The cores that this process may run on, within its container's quota.
unsigned AvailableCores();

// Calls body(begin, end, worker) for chunks of at most `chunk` items that together cover
// [0, count), in rising order, on up to `threads` threads; `worker` is below `threads`.
// The first error, or exception, ends the loop and is returned. The threads of a background
// caller are background threads too, and yield after each chunk.
Status ParallelFor(std::size_t count, std::size_t chunk, unsigned threads,
                   const std::function<Status(std::size_t, std::size_t, unsigned)>& body);

// Runs `work`, turning an exception (out of memory, above all) into an error.
Status CatchExceptions(const std::function<Status()>& work);

}  // namespace gorgeous
