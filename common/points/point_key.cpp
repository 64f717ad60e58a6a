#include "common/points/point_key.h"

#include "common/points/text.h"

namespace gorgeous {
namespace {

constexpr std::uint64_t kSignBit = std::uint64_t{1} << 63;
constexpr std::size_t kShownIdBytes = 64;

}  // namespace

std::string KeyOfNumber(std::int64_t id) {
  const std::uint64_t bits = static_cast<std::uint64_t>(id) ^ kSignBit;
  std::string key(sizeof(bits), '\0');
  for (std::size_t i = 0; i < key.size(); ++i) key[i] = static_cast<char>(bits >> (56 - 8 * i));
  return key;
}

std::int64_t NumberOfKey(std::string_view key) {
  std::uint64_t bits = 0;
  for (const char byte : key) bits = bits << 8 | static_cast<unsigned char>(byte);
  return static_cast<std::int64_t>(bits ^ kSignBit);
}

Status CheckTextId(std::string_view text) {
  if (text.size() > kMaxIdBytes) {
    return Error(Code::kLimitExceeded, "its id has {} bytes, and the limit is {}", text.size(),
                 kMaxIdBytes);
  }
  if (const std::size_t valid = points::Utf8PrefixBytes(text); valid < text.size()) {
    return Error(Code::kInvalidArgument, "its id is not UTF-8 at byte {}", valid + 1);
  }
  return {};
}

std::string DescribeKey(IdType type, std::string_view key) {
  return type == IdType::kInt64 ? std::to_string(NumberOfKey(key))
                                : points::QuoteText(key, kShownIdBytes);
}

}  // namespace gorgeous
