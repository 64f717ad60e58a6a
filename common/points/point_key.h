#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "common/base/status.h"

// Inside the servers an id of either type is a key: bytes that sort as the ids do. A string's key
// is the string, and an integer's is its 8 bytes, big-endian, with the sign bit flipped.
namespace gorgeous {

// The values are stored on disk, and equal those in thrift/gorgeous.thrift.
enum class IdType : std::uint8_t { kInt64 = 1, kString = 2 };

inline constexpr std::size_t kMaxIdBytes = 1024;

std::string KeyOfNumber(std::int64_t id);
std::int64_t NumberOfKey(std::string_view key);

// Refuses text that is too long or not UTF-8. The message starts with "its id".
Status CheckTextId(std::string_view text);

// Shows an id in an error message: the number, or the text in quotes, escaped and cut short.
std::string DescribeKey(IdType type, std::string_view key);

}  // namespace gorgeous
