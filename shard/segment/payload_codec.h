#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "common/base/status.h"

struct ZSTD_CCtx_s;
struct ZSTD_DDict_s;

// Each payload is compressed alone, with zstd, so that returning a hit decompresses only its own
// bytes. What payloads have in common, such as the names of their fields, is in a dictionary, which
// each segment learns for itself.
namespace gorgeous::segment {

// About how many bytes of payloads LearnDictionary wants to see.
inline constexpr std::size_t kDictionarySampleBytes = 256 << 10;

// Returns a dictionary for `rows` payloads like `samples`, or "" if they are too few to pay for
// one.
std::string LearnDictionary(std::span<const std::string> samples, std::uint64_t rows);

// For one thread at a time.
class PayloadCompressor {
 public:
  static Result<PayloadCompressor> Create(std::string_view dictionary);

  // Appends the stored form of `payload`, which is nothing for an empty one.
  void Compress(std::string_view payload, std::string& out);

 private:
  PayloadCompressor() = default;

  std::shared_ptr<ZSTD_CCtx_s> context_;
};

// Thread-safe.
class PayloadDecompressor {
 public:
  // Returns nothing if the dictionary is malformed.
  static std::optional<PayloadDecompressor> Create(std::string_view dictionary);

  // Returns the payload, which is a view of `stored` or of `scratch`, or nothing if it is
  // malformed.
  std::optional<std::string_view> Decompress(std::string_view stored, std::string& scratch) const;
  std::uint64_t memory_bytes() const;

 private:
  std::shared_ptr<ZSTD_DDict_s> dictionary_;  // Null for none.
};

}  // namespace gorgeous::segment
