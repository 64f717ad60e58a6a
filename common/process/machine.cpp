#include "common/process/machine.h"

#include <malloc.h>
#include <unistd.h>

namespace gorgeous {

std::uint64_t MachineMemoryBytes() {
  return static_cast<std::uint64_t>(sysconf(_SC_PHYS_PAGES)) * sysconf(_SC_PAGESIZE);
}

void ReleaseFreeMemory() { malloc_trim(0); }

}  // namespace gorgeous
