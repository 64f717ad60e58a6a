#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "shard/store/replica.h"

// Copying a replica from one node to another, in pieces of about a megabyte.
namespace gorgeous::store {

// Each segment has the first three. The values travel between nodes.
enum class Stream : std::uint8_t { kFile = 1, kTable = 2, kLive = 3, kBuffer = 4 };

struct Piece {
  std::string bytes;
  std::string next;  // The cursor of the piece that follows. Empty at the stream's end.
};

// What a snapshot consists of. Its segments' own ids mean nothing elsewhere.
struct Outline {
  MemoryBudget budget;
  std::vector<SegmentEntry> segments;
  Position position;
  MigrationIntents migration_intents;
};

// A stream's first cursor is empty.
Result<Piece> ReadPiece(const View& view, Stream stream, std::size_t segment,
                        const std::string& cursor);

using FetchPiece = std::function<Result<Piece>(Stream, std::size_t, const std::string&)>;

// Makes `replica` equal to the snapshot that `fetch` reads, or leaves it as it is. It must be at
// `expected` from before the snapshot was taken until the end. Segments that it has from the same
// build are verified and kept, unless they are known to be damaged.
Status CopySnapshot(Storage& storage, Replica& replica, Position expected, const Outline& outline,
                    const FetchPiece& fetch);

}  // namespace gorgeous::store
