#pragma once

#include <cstdint>

namespace gorgeous {

std::uint64_t MachineMemoryBytes();

// Hands freed heap memory back to the kernel. The allocator would keep most of what a job used.
void ReleaseFreeMemory();

}  // namespace gorgeous
