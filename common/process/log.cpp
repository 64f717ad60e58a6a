#include "common/process/log.h"

#include <glog/logging.h>

#include <chrono>

#include "common/base/clock.h"

namespace gorgeous {

void WriteLog(Severity severity, const char* file, int line, std::string_view message) {
  static_assert(static_cast<int>(Severity::kWarning) == google::GLOG_WARNING &&
                static_cast<int>(Severity::kError) == google::GLOG_ERROR);
  google::LogMessage(file, line, static_cast<google::LogSeverity>(severity)).stream() << message;
}

bool LogThrottle::Allow() {
  const std::int64_t second = Clock::now().time_since_epoch() / std::chrono::seconds(1);
  return last_second_.exchange(second) != second;
}

}  // namespace gorgeous
