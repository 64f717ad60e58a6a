#include "common/base/parallel.h"

#include <sched.h>

#include <algorithm>
#include <atomic>
#include <thread>
#include <vector>

#include "common/base/background.h"
#include "common/base/cgroup.h"
#include "common/base/open_files.h"

namespace gorgeous {

unsigned AvailableCores() {
  cpu_set_t cores;
  const unsigned allowed = sched_getaffinity(0, sizeof(cores), &cores) == 0
                               ? CPU_COUNT(&cores)
                               : std::max(1U, std::thread::hardware_concurrency());
  return std::min(allowed, ReadCgroupLimits().cores);
}

Status CatchExceptions(const std::function<Status()>& work) {
  try {
    return work();
  } catch (const std::bad_alloc&) {
    return Error(Code::kLimitExceeded, "out of memory");
  } catch (const std::exception& error) {
    return {Code::kInternal, NameOpenFileLimit(error.what())};
  }
}

Status ParallelFor(std::size_t count, std::size_t chunk, unsigned threads,
                   const std::function<Status(std::size_t, std::size_t, unsigned)>& body) {
  std::atomic<std::size_t> next = 0;
  std::atomic<bool> failed = false;
  Status first_error;
  const std::optional<Urgency> urgency = UrgencyOfThread();
  const auto work = [&](unsigned worker) {
    if (urgency && worker > 0) MarkBackgroundThread(*urgency);
    Status status = CatchExceptions([&]() -> Status {
      while (!failed) {
        const std::size_t begin = next.fetch_add(chunk);
        if (begin >= count) break;
        RETURN_IF_ERROR(body(begin, std::min(count, begin + chunk), worker));
        YieldToSearches();
      }
      return {};
    });
    if (!status.ok() && !failed.exchange(true)) first_error = std::move(status);
  };
  {
    std::vector<std::jthread> helpers;
    for (unsigned worker = 1; worker < threads && worker * chunk < count; ++worker) {
      helpers.emplace_back(work, worker);
    }
    work(0);
  }
  return first_error;
}

}  // namespace gorgeous
