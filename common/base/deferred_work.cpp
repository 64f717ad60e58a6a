#include "common/base/deferred_work.h"

#include <utility>

namespace gorgeous {
namespace {

thread_local DeferredWork* innermost_deferred_work = nullptr;

}  // namespace

DeferredWork::DeferredWork() : outer_(std::exchange(innermost_deferred_work, this)) {}

DeferredWork::~DeferredWork() {
  innermost_deferred_work = outer_;
  for (const std::function<void()>& work : work_) work();
}

void DeferredWork::Add(std::function<void()> work) {
  if (innermost_deferred_work == nullptr) return work();
  innermost_deferred_work->work_.push_back(std::move(work));
}

}  // namespace gorgeous
