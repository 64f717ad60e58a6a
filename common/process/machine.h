#pragma once

#include <cstdint>

namespace gorgeous {

// The machine's memory, or the container's limit if that is less.
std::uint64_t MachineMemoryBytes();

// Of this process.
std::uint64_t ResidentBytes();

// Hands freed heap memory back to the kernel. The allocator would keep most of what a job used.
void ReleaseFreeMemory();

}  // namespace gorgeous
