#pragma once

#include <cstdint>
#include <string>
#include <string_view>

// The encoding of numbers and strings in a segment's point and field files.
namespace gorgeous::segment {

// Appends seven bits a byte, lowest first. The high bit of a byte says that another follows.
inline void PutVarint(std::uint64_t value, std::string& out) {
  for (; value >= 0x80; value >>= 7) out += static_cast<char>(value | 0x80);
  out += static_cast<char>(value);
}

// Appends the length, then the bytes.
inline void PutString(std::string_view bytes, std::string& out) {
  PutVarint(bytes.size(), out);
  out += bytes;
}

// Returns the low `width` bytes, highest first, so that keys sort as their numbers do.
inline std::string BigEndian(std::uint64_t value, std::size_t width) {
  std::string bytes(width, '\0');
  for (std::size_t i = width; i-- > 0; value >>= 8) bytes[i] = static_cast<char>(value);
  return bytes;
}

inline std::uint64_t FromBigEndian(std::string_view bytes) {
  std::uint64_t value = 0;
  for (const char byte : bytes) value = value << 8 | static_cast<std::uint8_t>(byte);
  return value;
}

// Reads what PutVarint and PutString wrote. A read past the end yields nothing and clears ok(), so
// a caller may check once after several.
class Decoder {
 public:
  explicit Decoder(std::string_view bytes) : rest_(bytes) {}

  std::uint64_t Varint() {
    std::uint64_t value = 0;
    for (unsigned shift = 0; shift < 64 && !rest_.empty(); shift += 7) {
      const auto byte = static_cast<std::uint8_t>(rest_.front());
      rest_.remove_prefix(1);
      value |= std::uint64_t{byte & 0x7FU} << shift;
      if (byte < 0x80) return value;
    }
    ok_ = false;
    return 0;
  }

  std::string_view String() {
    const std::uint64_t size = Varint();
    Expect(size <= rest_.size());
    const std::string_view bytes = rest_.substr(0, ok_ ? size : 0);
    rest_.remove_prefix(bytes.size());
    return bytes;
  }

  // Clears ok() unless a value that was read `holds` to a rule of the caller's.
  void Expect(bool holds) { ok_ &= holds; }

  bool ok() const { return ok_; }
  std::string_view rest() const { return rest_; }

 private:
  std::string_view rest_;
  bool ok_ = true;
};

}  // namespace gorgeous::segment
