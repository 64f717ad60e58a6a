#pragma once

#include <functional>

#include "common/base/status.h"

namespace gorgeous {

// Receives the outcome of work that does not wait for it. Unless its taker says otherwise, it runs
// once, on any thread, perhaps before the call that took it returns, and must not block.
template <typename T>
using Callback = std::function<void(const Result<T>&)>;

}  // namespace gorgeous
