#include "coordinator/service/catalog_queue.h"

#include "common/base/parallel.h"

namespace gorgeous::coordinator {

void CatalogQueue::Submit(const std::function<Status()>& work,
                          const std::function<void(const Status&)>& fail) {
  if (!membership_.StartupGraceIsOver()) {
    return loops_.After(Membership::kStartupPollInterval,
                        [this, work, fail] { Submit(work, fail); });
  }
  const Status queued = pool_.Submit([work, fail] {
    if (const Status outcome = CatchExceptions(work); !outcome.ok()) fail(outcome);
  });
  if (!queued.ok()) fail(queued);
}

}  // namespace gorgeous::coordinator
