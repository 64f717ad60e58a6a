#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "shard/store/replica.h"

// Copies a replica from one node to another, to repair or move it. The source takes a snapshot, and
// the target pulls that as several streams of bytes, in pieces of about a megabyte. This code knows
// nothing of the network: shard/server/copies.cpp carries the pieces.
namespace gorgeous::store {

// A segment has its vector index, its deletion bitmap, and either its point file or its row table.
// Field indexes are not sent, since a filter makes them. The values are sent between nodes.
enum class Stream : std::uint8_t {
  kIndexFile = 1,
  kRowTable = 2,
  kDeletionBitmap = 3,
  kMemtable = 4,
  kPointFile = 5
};

struct Piece {
  std::string bytes;
  std::string next;  // The cursor of the piece that follows. Empty at the stream's end.
};

// Tells the target what a snapshot consists of. The segments' ids are the source's, and the target
// chooses its own.
struct Outline {
  MemoryBudget budget;
  std::vector<SegmentEntry> segments;
  Position position;
  MigrationIntents migration_intents;
};

// The source's side: returns the piece at `cursor`, which is empty for a stream's first piece.
// `segment` is an index in `view.parts`.
Result<Piece> ReadPiece(const View& view, Stream stream, std::size_t segment,
                        const std::string& cursor);

// Has the source call ReadPiece with a stream, a segment and a cursor.
using FetchPiece = std::function<Result<Piece>(Stream, std::size_t, const std::string&)>;

// The target's side: makes `replica` equal to the snapshot that `fetch` reads, or fails and leaves
// it as it is. The replica must be at `expected` from before the snapshot was taken until the end.
// A segment that it already has, by its origin, is verified and kept instead of fetched, unless it
// is known to be damaged. One that is among `nearby`, the parts of the node's other replicas of the
// shard, is verified and cloned. `before_install` may be null. It runs once all is fetched and
// verified, and can still refuse the copy. The replica ends up inactive.
Status CopySnapshot(Storage& storage, Replica& replica, Position expected, const Outline& outline,
                    const FetchPiece& fetch,
                    const std::function<Status()>& before_install = nullptr,
                    const std::vector<Part>& nearby = {});

}  // namespace gorgeous::store
