#include "common/base/turn.h"

namespace gorgeous {
namespace {

thread_local Turn* current_turn = nullptr;

}  // namespace

Turn::Turn() { current_turn = this; }

Turn::~Turn() {
  current_turn = nullptr;
  for (const std::function<void()>& work : deferred_) work();
}

void Turn::AtEnd(std::function<void()> work) {
  if (current_turn == nullptr) return work();
  current_turn->deferred_.push_back(std::move(work));
}

}  // namespace gorgeous
