#include "common/process/machine.h"

#include <malloc.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>

#include "common/base/cgroup.h"

namespace gorgeous {

std::uint64_t MachineMemoryBytes() {
  const std::uint64_t installed_bytes = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
  return std::min(installed_bytes, ReadCgroupLimits().memory_bytes);
}

std::uint64_t ResidentBytes() {
  std::uint64_t total_pages = 0;
  std::uint64_t resident_pages = 0;
  std::ifstream("/proc/self/statm") >> total_pages >> resident_pages;
  return resident_pages * sysconf(_SC_PAGESIZE);
}

void ReleaseFreeMemory() { malloc_trim(0); }

}  // namespace gorgeous
