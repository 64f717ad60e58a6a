#include "common/process/repair_log.h"

#include "common/process/log.h"

namespace gorgeous {

void RepairLog::Add(const Status& damage, std::string_view remedy) {
  std::string line = fmt::format("{}; {}", damage.message(), remedy);
  LogWarning("{}", line);
  const MutexLock lock(mutex_);
  kept_.push_back(std::move(line));
  if (kept_.size() > kMaxKept) kept_.pop_front();
}

std::vector<std::string> RepairLog::Latest() const {
  const MutexLock lock(mutex_);
  return {kept_.begin(), kept_.end()};
}

}  // namespace gorgeous
