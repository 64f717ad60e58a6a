#include "common/base/cgroup.h"

#include <algorithm>
#include <cmath>
#include <fstream>

#include "common/base/file.h"
#include "common/base/strings.h"

namespace gorgeous {
namespace {

// Lowers `limits` to those of the control group in `folder`. A file that is missing, or says "max"
// or -1, sets no limit.
void TightenFrom(const std::string& folder, CgroupLimits& limits) {
  for (const char* name : {"/memory.max", "/memory.high", "/memory.limit_in_bytes"}) {
    std::uint64_t bytes = 0;
    std::ifstream(folder + name) >> bytes;
    if (bytes > 0) limits.memory_bytes = std::min(limits.memory_bytes, bytes);
  }
  double quota = 0;
  double period = 0;
  std::ifstream(folder + "/cpu.max") >> quota >> period;
  std::ifstream(folder + "/cpu.cfs_quota_us") >> quota;
  std::ifstream(folder + "/cpu.cfs_period_us") >> period;
  if (quota > 0 && period > 0) {
    limits.cores = static_cast<unsigned>(std::min<double>(limits.cores, std::ceil(quota / period)));
  }
}

}  // namespace

CgroupLimits ReadCgroupLimits(const std::string& root) {
  CgroupLimits limits;
  const Result<std::string> groups = ReadSmallFile(root + "/proc/self/cgroup");
  if (!groups.ok()) return limits;
  for (const std::string_view line : SplitLines(*groups)) {
    // ID:CONTROLLERS:PATH. Under v2 there are no controllers, and all share one folder.
    const std::vector<std::string_view> fields = Split(line, ':');
    if (fields.size() < 3) continue;
    std::string_view path = line.substr(fields[0].size() + fields[1].size() + 2);
    // Visit each ancestor too. That also covers a container, which may see its own group mounted at
    // the top although the path is the host's.
    while (true) {
      TightenFrom(fmt::format("{}/sys/fs/cgroup/{}{}", root, fields[1], path), limits);
      const std::size_t slash = path.rfind('/');
      if (slash == std::string_view::npos) break;
      path = path.substr(0, slash);
    }
  }
  return limits;
}

}  // namespace gorgeous
