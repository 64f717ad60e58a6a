#pragma once

// The headers that nearly every source reads, compiled once. Sources still include what they use:
// clang-tidy reads them without this file. Keep the project's own headers out, or a change to one
// would rebuild everything.

#include <fmt/core.h>
#include <thrift/TApplicationException.h>
#include <thrift/TBase.h>
#include <thrift/TToString.h>
#include <thrift/protocol/TProtocol.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <condition_variable>
#include <cstdint>
#include <cstring>
#include <deque>
#include <filesystem>
#include <functional>
#include <future>
#include <map>
#include <memory>
#include <mutex>
#include <numeric>
#include <optional>
#include <random>
#include <set>
#include <span>
#include <sstream>
#include <string>
#include <string_view>
#include <thread>
#include <unordered_map>
#include <variant>
#include <vector>
