#pragma once

#include <cstddef>
#include <cstdint>

// The limits that REST has beyond those of the API itself (thrift/api_limits.h).
namespace gorgeous::coordinator::rest {

inline constexpr std::size_t kMaxBodyBytes = 2 << 20;
// For the routes that carry points or ids.
inline constexpr std::size_t kMaxBulkBodyBytes = 32 << 20;
// In one search's reply. A hit takes about twice the bytes in JSON that it takes in Thrift.
inline constexpr std::int64_t kMaxJsonHits = 100'000;
// A body or a reply of more JSON than this is handled by a worker thread, so that it does not hold
// up the other connections of its event loop.
inline constexpr std::size_t kMaxInlineJsonBytes = 64 << 10;
// Of all replies that wait for a worker thread, by the estimated size of their JSON.
inline constexpr std::size_t kMaxUnrenderedBytes = 256 << 20;

}  // namespace gorgeous::coordinator::rest
