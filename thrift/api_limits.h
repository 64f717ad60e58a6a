#pragma once

#include <cstddef>
#include <cstdint>

// The limits and defaults that thrift/gorgeous.thrift states. Those of dimension, k and queue size
// are in common/vector, and those of ids, payloads and filters in common/points.
namespace gorgeous {

inline constexpr std::uint16_t kDefaultCoordinatorPort = 9470;
inline constexpr std::uint16_t kDefaultShardPort = 9480;

// Thrift's default, which stock clients enforce. The length prefix is not counted.
inline constexpr std::uint32_t kMaxFrameBytes = 16'384'000;
inline constexpr std::uint32_t kMaxQueriesPerSearch = 4096;
// What a search reply takes at most, in either protocol, besides string ids and payloads. A client
// that keeps the sum of these under kMaxFrameBytes never has such a reply refused for its size.
inline constexpr std::size_t kReplyBytesPerHit = 27;
inline constexpr std::size_t kReplyBytesPerQuery = 40;
inline constexpr std::size_t kReplyBytesPerQueryAndShard = 4;
inline constexpr std::size_t kReplyBytesFixed = 1024;

inline constexpr std::uint32_t kMaxShards = 1024;
inline constexpr std::uint32_t kMaxReplicas = 8;
inline constexpr std::size_t kMaxNameLength = 128;

inline constexpr std::int32_t kDefaultSearchTimeoutMs = 10'000;
inline constexpr std::int32_t kDefaultExactSearchTimeoutMs = 600'000;
inline constexpr std::int32_t kMaxSearchTimeoutMs = 3'600'000;
inline constexpr std::int32_t kMaxJobWaitMs = 60'000;

inline constexpr std::size_t kMaxPointsPerRequest = 16384;
// Of an import. An id takes a byte in the compact protocol, and 56 once it is decoded.
inline constexpr std::uint32_t kMaxIdsPerBatch = 1 << 18;
inline constexpr std::int32_t kDefaultScrollLimit = 1000;
inline constexpr std::int32_t kDefaultPointsTimeoutMs = 30'000;
inline constexpr std::int32_t kDefaultFilteredPointsTimeoutMs = 600'000;
inline constexpr std::int32_t kMaxPointsTimeoutMs = 3'600'000;
inline constexpr std::int32_t kDefaultCheckTimeoutMs = 3'600'000;
inline constexpr std::int32_t kMaxCheckTimeoutMs = 86'400'000;

}  // namespace gorgeous
