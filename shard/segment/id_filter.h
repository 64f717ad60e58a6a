#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

namespace gorgeous::segment {

// A point's key with its hash, so that looking for it in many segments hashes it once. It borrows
// the key's bytes.
struct HashedKey {
  explicit HashedKey(std::string_view bytes);

  std::string_view key;
  std::uint64_t hash;
};

// A Bloom filter, which rules out about 99 of 100 keys that a set lacks. All of a key's bits lie in
// one word, so a test costs one memory access. Stored files depend on how the bits are chosen.
class IdFilter {
 public:
  static constexpr std::size_t kBitsPerKey = 12;

  // One that rules nothing out.
  IdFilter() = default;
  explicit IdFilter(std::vector<std::uint64_t> words) : words_(std::move(words)) {}
  static IdFilter ForKeys(std::uint64_t count) {
    return IdFilter(std::vector<std::uint64_t>(count * kBitsPerKey / 64 + 1));
  }

  void Add(std::uint64_t hash) { words_[WordOf(hash)] |= BitsOf(hash); }
  bool MayContain(std::uint64_t hash) const {
    return words_.empty() || (~words_[WordOf(hash)] & BitsOf(hash)) == 0;
  }

  std::span<const std::uint64_t> words() const { return words_; }
  // How many keys it has room for.
  std::uint64_t capacity() const { return words_.size() * 64 / kBitsPerKey; }

 private:
  std::size_t WordOf(std::uint64_t hash) const { return (hash >> 32) * words_.size() >> 32; }
  static std::uint64_t BitsOf(std::uint64_t hash) {
    std::uint64_t bits = 0;
    for (unsigned shift = 0; shift < 30; shift += 6)
      bits |= std::uint64_t{1} << (hash >> shift & 63);
    return bits;
  }

  std::vector<std::uint64_t> words_;
};

}  // namespace gorgeous::segment
