#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

namespace gorgeous {

// GetBits and SetBits access bit fields, counted from the low bit of the first byte. They use
// 8-byte words, so a buffer must have this many spare bytes after its last field.
inline constexpr std::size_t kBitsSpareBytes = 8;
inline constexpr unsigned kMaxFieldBits = 56;

template <typename T>
T LoadUnaligned(const void* from) {
  T value;
  std::memcpy(&value, from, sizeof(value));
  return value;
}

inline std::uint64_t GetBits(const std::uint8_t* bytes, std::uint64_t at_bit, unsigned width) {
  return (LoadUnaligned<std::uint64_t>(bytes + at_bit / 8) >> at_bit % 8) &
         ((std::uint64_t{1} << width) - 1);
}

// Writes `value` into a field that holds only zeros.
inline void SetBits(std::uint8_t* bytes, std::uint64_t at_bit, std::uint64_t value) {
  const std::uint64_t word = LoadUnaligned<std::uint64_t>(bytes + at_bit / 8) | value << at_bit % 8;
  std::memcpy(bytes + at_bit / 8, &word, sizeof(word));
}

}  // namespace gorgeous
