#include "coordinator/service/catalog_queue.h"

#include "common/base/parallel.h"

namespace gorgeous::coordinator {

void CatalogQueue::Submit(const std::function<Status()>& work,
                          const std::function<void(const Status&)>& fail) {
  if (!membership_.StartupGraceIsOver()) {
    return runtime_.After(Membership::kStartupPollInterval, 0,
                          [this, work, fail] { Submit(work, fail); });
  }
  const Status queued = runtime_.Submit(Pool::kCatalog, 0, [work, fail] {
    if (const Status outcome = CatchExceptions(work); !outcome.ok()) fail(outcome);
  });
  if (!queued.ok()) fail(queued);
}

}  // namespace gorgeous::coordinator
