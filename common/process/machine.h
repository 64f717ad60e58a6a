#pragma once

#include <cstdint>

namespace gorgeous {

// The machine's memory, or the container's limit if that is less.
std::uint64_t MachineMemoryBytes();

// The memory that this process has in RAM.
std::uint64_t ResidentBytes();

// Returns freed heap memory to the kernel. Call it after a large job, since the allocator would
// otherwise keep most of what the job used.
void ReleaseFreeMemory();

}  // namespace gorgeous
