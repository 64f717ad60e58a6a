#include "coordinator/runtime/future.h"

#include "common/base/parallel.h"

namespace gorgeous::coordinator {

Task<Status> Offload(Runtime& runtime, Pool pool, std::int64_t key,
                     const std::function<Status()>& work) {
  const Future<Status> outcome(runtime);
  CO_RETURN_IF_ERROR(
      runtime.Submit(pool, key, [outcome, &work] { outcome.Set(CatchExceptions(work)); }));
  co_return co_await outcome.Get();
}

}  // namespace gorgeous::coordinator
