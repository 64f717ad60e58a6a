#pragma once

#include <functional>

#include "common/base/status.h"

namespace gorgeous {

// Receives the outcome of an asynchronous call. Unless the function that takes it says otherwise,
// it runs exactly once, on any thread, and perhaps before that function returns. It must not block.
template <typename T>
using Callback = std::function<void(const Result<T>&)>;

}  // namespace gorgeous
