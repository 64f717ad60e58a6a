#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

// *Postings* are the rows that have some value. They are stored in chunks, each for one window of
// 32,768 rows: the window's number, then its rows as 16-bit offsets, or as a bitmap if that is
// smaller.
namespace gorgeous::segment {

// A bitmap of a segment's rows. Row r is bit r % 64 of word r / 64.
using RowWords = std::vector<std::uint64_t>;

inline RowWords NoRows(std::uint64_t rows) { return RowWords((rows + 63) / 64); }
inline void SetRow(RowWords& words, std::uint32_t row) {
  words[row / 64] |= std::uint64_t{1} << row % 64;
}

using ChunkSink = std::function<void(std::string_view chunk)>;

// `rows` rise.
void EncodePostings(std::span<const std::uint32_t> rows, const ChunkSink& emit);
void EncodeRowWords(const RowWords& words, const ChunkSink& emit);

// Sets the chunk's rows in `words`, and never writes past them. Returns false if it is malformed.
bool AddPostings(std::string_view chunk, RowWords& words);

}  // namespace gorgeous::segment
