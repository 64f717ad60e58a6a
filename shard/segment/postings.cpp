#include "shard/segment/postings.h"

#include <algorithm>
#include <bit>
#include <cstring>

#include "shard/segment/coding.h"

namespace gorgeous::segment {
namespace {

static_assert(std::endian::native == std::endian::little);

constexpr std::uint32_t kWindowRows = 1 << 15;
constexpr std::size_t kWindowWords = kWindowRows / 64;
// A list of offsets is always shorter than this, so the size tells the two forms apart.
constexpr std::size_t kBitmapBytes = kWindowRows / 8;

}  // namespace

void EncodePostings(std::span<const std::uint32_t> rows, const ChunkSink& emit) {
  std::string chunk;
  while (!rows.empty()) {
    const std::uint32_t window = rows.front() / kWindowRows;
    const std::size_t count =
        std::ranges::lower_bound(rows, (window + 1) * kWindowRows) - rows.begin();
    chunk.clear();
    PutVarint(window, chunk);
    const std::size_t start = chunk.size();
    const bool as_bitmap = count * sizeof(std::uint16_t) >= kBitmapBytes;
    if (as_bitmap) chunk.resize(start + kBitmapBytes);
    for (const std::uint32_t row : rows.first(count)) {
      const std::uint32_t offset = row % kWindowRows;
      if (as_bitmap) {
        char& byte = chunk[start + offset / 8];
        byte = static_cast<char>(byte | 1 << offset % 8);
      } else {
        chunk.append({static_cast<char>(offset), static_cast<char>(offset >> 8)});
      }
    }
    emit(chunk);
    rows = rows.subspan(count);
  }
}

void EncodeRowWords(const RowWords& words, const ChunkSink& emit) {
  std::vector<std::uint32_t> rows;
  for (std::size_t first = 0; first < words.size(); first += kWindowWords) {
    rows.clear();
    for (std::size_t i = first; i < std::min(words.size(), first + kWindowWords); ++i) {
      for (std::uint64_t word = words[i]; word != 0; word &= word - 1)
        rows.push_back(i * 64 + std::countr_zero(word));
    }
    EncodePostings(rows, emit);
  }
}

bool AddPostings(std::string_view chunk, RowWords& words) {
  Decoder in(chunk);
  const std::uint64_t window = in.Varint();
  const std::string_view body = in.rest();
  if (!in.ok() || window >= (words.size() + kWindowWords - 1) / kWindowWords) return false;
  const std::span<std::uint64_t> rest = std::span(words).subspan(window * kWindowWords);
  const std::span<std::uint64_t> own = rest.first(std::min(rest.size(), kWindowWords));
  if (body.size() == kBitmapBytes) {
    for (std::size_t i = 0; i < own.size(); ++i) {
      std::uint64_t word = 0;
      std::memcpy(&word, body.data() + i * sizeof(word), sizeof(word));
      own[i] |= word;
    }
    return true;
  }
  std::uint16_t offset = 0;
  for (std::size_t at = 0; at + sizeof(offset) <= body.size(); at += sizeof(offset)) {
    std::memcpy(&offset, body.data() + at, sizeof(offset));
    if (offset / 64U >= own.size()) return false;
    own[offset / 64] |= std::uint64_t{1} << offset % 64;
  }
  return body.size() % sizeof(offset) == 0;
}

}  // namespace gorgeous::segment
