#pragma once

#include <cstddef>
#include <functional>

#include "common/base/status.h"

namespace gorgeous {

// The cores that this process may run on, within its container's quota.
unsigned AvailableCores();

// Runs a loop over [0, count) on up to `threads` threads. It calls body(begin, end, worker) for
// chunks of at most `chunk` items, handed out in rising order; `worker` numbers the thread, from 0.
// The first error or exception ends the loop and is returned. If the caller is a background thread
// (see background.h), so are the others, and each yields to searches after a chunk.
Status ParallelFor(std::size_t count, std::size_t chunk, unsigned threads,
                   const std::function<Status(std::size_t, std::size_t, unsigned)>& body);

// Runs `work`, turning an exception (out of memory, above all) into an error.
Status CatchExceptions(const std::function<Status()>& work);

}  // namespace gorgeous
