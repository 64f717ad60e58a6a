#include "shard/store/transfer.h"

#include <fcntl.h>

#include <algorithm>
#include <cstring>

#include "common/db/record.h"
#include "common/process/crash_point.h"
#include "common/process/random_id.h"
#include "shard/store/part_builder.h"

namespace gorgeous::store {
namespace {

constexpr std::uint64_t kPieceBytes = 1 << 20;

// Makes a piece of a stream whose cursor is a count, up to `end`. append(first, bytes) fills the
// piece and returns the count that follows it.
Result<Piece> CountedPiece(
    const std::string& cursor, std::uint64_t end,
    const std::function<Result<std::uint64_t>(std::uint64_t, std::string&)>& append) {
  const std::uint64_t first = db::RecordReader(cursor).U64();
  if (first > end) return Status(Code::kInvalidArgument, "the cursor is past the stream's end");
  Piece piece;
  ASSIGN_OR_RETURN(const std::uint64_t next, append(first, piece.bytes));
  if (next < end) piece.next = db::RecordWriter().U64(next).Take();
  return piece;
}

Result<Piece> FilePiece(std::uint64_t end, const std::string& cursor,
                        const std::function<Status(std::uint64_t, std::span<std::byte>)>& read) {
  return CountedPiece(cursor, end,
                      [&](std::uint64_t at, std::string& out) -> Result<std::uint64_t> {
                        out.resize(std::min(kPieceBytes, end - at));
                        RETURN_IF_ERROR(read(at, std::as_writable_bytes(std::span(out))));
                        return at + out.size();
                      });
}

Result<Piece> DeletionBitmapPiece(const RowSet& live, const std::string& cursor) {
  const auto chunks = live.chunks();
  return CountedPiece(cursor, chunks.size(), [&](std::uint64_t at, std::string& out) {
    for (; at < chunks.size() && out.size() < kPieceBytes; ++at) {
      out.append(reinterpret_cast<const char*>(chunks[at]->data()), sizeof(RowSet::Chunk));
    }
    return at;
  });
}

// In a piece of the memtable or of a row table, each record starts with the byte 1, and the byte 0
// ends the piece.
Result<Piece> MemtablePiece(const Memtable& memtable, const std::string& cursor) {
  const auto points = memtable.points();
  return CountedPiece(cursor, points.size(), [&](std::uint64_t at, std::string& out) {
    db::RecordWriter records;
    for (std::uint64_t bytes = 0; at < points.size() && bytes < kPieceBytes; ++at) {
      records.U8(1).Text(points[at]->key).Text(points[at]->vector).Text(points[at]->payload);
      bytes += ChargeFor(*points[at]);
    }
    out = records.U8(0).Take();
    return at;
  });
}

Result<Piece> TablePiece(const RowTable& table, const std::string& cursor) {
  Piece piece;
  db::RecordWriter records;
  std::uint64_t bytes = 0;
  RETURN_IF_ERROR(table.Export(cursor, [&](std::string_view key, std::string_view value) {
    if (bytes >= kPieceBytes) {
      piece.next = key;
      return false;
    }
    records.U8(1).Text(key).Text(value);
    bytes += sizeof(db::Change) + key.size() + value.size();
    return true;
  }));
  piece.bytes = records.U8(0).Take();
  return piece;
}

// Fetches whole streams on the target, and stores or decodes them.
class Receiver {
 public:
  Receiver(Storage& storage, const FetchPiece& fetch) : storage_(storage), fetch_(fetch) {}

  Status Segment(std::size_t index, const SegmentEntry& entry) const {
    const segment::SegmentPaths paths = storage_.SegmentPaths(entry.id);
    RETURN_IF_ERROR(TakeFile(Stream::kIndexFile, index, paths.index));
    if (entry.has_point_file) RETURN_IF_ERROR(TakeFile(Stream::kPointFile, index, paths.points));
    RETURN_IF_ERROR(SyncDirectory(storage_.segment_folder()));
    CrashPoint("node-file-copied");
    if (entry.has_point_file) return {};
    RETURN_IF_ERROR(Take(Stream::kRowTable, index, [&](const std::string& bytes) {
      db::Changes changes;
      db::RecordReader in(bytes);
      while (in.U8() != 0) {
        const std::string key = in.Text();
        changes.push_back(RowTable::Import(entry.id, key, in.Text()));
      }
      RETURN_IF_ERROR(in.Finish());
      return storage_.database().Write(changes, db::Sync::kNo);
    }));
    // The table may lie in an older log file of RocksDB than the manifest will, and a power loss
    // during a common sync could keep the manifest without it.
    return storage_.database().Write({}, db::Sync::kYes);
  }

  Result<RowSet> DeletionBitmap(std::size_t index, std::uint64_t rows) const {
    RowSet live = RowSet::All(static_cast<std::uint32_t>(rows));
    std::string bitmap;
    RETURN_IF_ERROR(Take(Stream::kDeletionBitmap, index, [&](const std::string& bytes) {
      bitmap += bytes;
      return Status();
    }));
    RowSet::Chunk chunk{};
    if (bitmap.size() != live.chunks().size() * sizeof(chunk)) {
      return Status(Code::kCorruption, "a segment's deletion bitmap does not fit its rows");
    }
    for (std::size_t i = 0; i < live.chunks().size(); ++i) {
      std::memcpy(chunk.data(), &bitmap[i * sizeof(chunk)], sizeof(chunk));
      live.Restrict(i, chunk);
    }
    return live;
  }

  Status MemtablePoints(std::vector<Point>& points) const {
    return Take(Stream::kMemtable, 0, [&](const std::string& bytes) {
      db::RecordReader in(bytes);
      while (in.U8() != 0) points.push_back({in.Text(), in.Text(), in.Text()});
      return in.Finish();
    });
  }

 private:
  Status Take(Stream stream, std::size_t index,
              const std::function<Status(const std::string&)>& use) const {
    Piece piece;
    do {
      ASSIGN_OR_RETURN(piece, fetch_(stream, index, piece.next));
      RETURN_IF_ERROR(use(piece.bytes));
    } while (!piece.next.empty());
    return {};
  }

  Status TakeFile(Stream stream, std::size_t index, const std::string& path) const {
    ASSIGN_OR_RETURN(const File file, File::Open(path, O_WRONLY | O_CREAT | O_EXCL));
    std::uint64_t at = 0;
    RETURN_IF_ERROR(Take(stream, index, [&](const std::string& bytes) {
      // A copy must not take the last of the free space, which writes need.
      RETURN_IF_ERROR(storage_.database().CheckFreeSpace(bytes.size()));
      return file.WriteBehind(std::exchange(at, at + bytes.size()),
                              std::as_bytes(std::span(bytes)));
    }));
    RETURN_IF_ERROR(file.Sync());
    file.DropCache();
    return {};
  }

  Storage& storage_;
  const FetchPiece& fetch_;
};

// Returns null if none of `parts` is an undamaged copy of the segment.
const Part* FindIntact(const std::vector<Part>& parts, const SegmentEntry& wanted) {
  const auto found = std::ranges::find_if(parts, [&](const Part& held) {
    return held.segment->entry().origin == wanted.origin && held.segment->damage().ok();
  });
  return found == parts.end() ? nullptr : &*found;
}

// `made` gets the ids of new segments, whatever the outcome.
Result<Image> ReceiveImage(Storage& storage, const View& own, const std::vector<Part>& nearby,
                           const Outline& outline, const FetchPiece& fetch,
                           std::vector<std::int64_t>& made) {
  const Receiver receive(storage, fetch);
  Image image{.budget = outline.budget,
              .position = outline.position,
              .migration_intents = outline.migration_intents};
  std::vector<SegmentEntry> entries = outline.segments;
  std::vector<const Part*> to_clone(entries.size());
  for (std::size_t i = 0; i < entries.size(); ++i) {
    ASSIGN_OR_RETURN(RowSet live, receive.DeletionBitmap(i, entries[i].rows));
    Part& part = image.parts.emplace_back(Part{.live = std::make_shared<RowSet>(std::move(live))});
    if (const Part* held = FindIntact(own.parts, entries[i])) {
      part.segment = held->segment;
      image.kept.insert(part.id());
      continue;
    }
    const Part* near = FindIntact(nearby, entries[i]);
    if (near != nullptr && near->segment->point_file() != nullptr) {
      to_clone[i] = near;
      continue;
    }
    entries[i].id = made.emplace_back(RandomId());
    RETURN_IF_ERROR(receive.Segment(i, entries[i]));
  }
  RETURN_IF_ERROR(receive.MemtablePoints(image.memtable_points));

  // Segments are opened and verified last. That is slow, and the source forgets a snapshot that is
  // not being read.
  for (std::size_t i = 0; i < entries.size(); ++i) {
    Part& part = image.parts[i];
    if (const Part* near = to_clone[i]) {
      RETURN_IF_ERROR(near->segment->Verify(nullptr));
      ASSIGN_OR_RETURN(const Part clone, ClonePart(storage, own.schema, *near, {}));
      part.segment = clone.segment;
      made.push_back(part.id());
      continue;
    }
    if (!part.segment) {
      ASSIGN_OR_RETURN(part.segment, StoredSegment::Open(storage, own.schema, entries[i]));
    }
    RETURN_IF_ERROR(part.segment->Verify(nullptr));
  }
  return image;
}

}  // namespace

Result<Piece> ReadPiece(const View& view, Stream stream, std::size_t segment,
                        const std::string& cursor) {
  if (stream == Stream::kMemtable) return MemtablePiece(*view.memtable, cursor);
  if (segment < view.parts.size()) {
    const Part& part = view.parts[segment];
    const Segment& index = *part.segment->index();
    if (stream == Stream::kIndexFile) {
      return FilePiece(index.info().file_bytes, cursor,
                       std::bind_front(&Segment::ReadBytes, &index));
    }
    if (const auto* points = part.segment->point_file(); points && stream == Stream::kPointFile) {
      return FilePiece(points->file().file_bytes(), cursor,
                       std::bind_front(&segment::PagedFile::ReadRaw, &points->file()));
    }
    if (const RowTable* table = part.segment->row_table(); table && stream == Stream::kRowTable)
      return TablePiece(*table, cursor);
    if (stream == Stream::kDeletionBitmap) return DeletionBitmapPiece(*part.live, cursor);
  }
  return Status(Code::kInvalidArgument, "the snapshot has no such stream");
}

Status CopySnapshot(Storage& storage, Replica& replica, Position expected, const Outline& outline,
                    const FetchPiece& fetch, const std::function<Status()>& before_install,
                    const std::vector<Part>& nearby) {
  if (!replica.records_damage().ok() && !storage.database().damage().ok()) {
    replica.AllowRecordLoss();
    return {Code::kUnavailable, "the node must first replace its damaged database"};
  }
  std::vector<std::int64_t> made;
  Result<Image> image = ReceiveImage(storage, *replica.view(), nearby, outline, fetch, made);
  std::optional<Compactor::Pause> pause;
  if (image.ok()) pause.emplace(replica.compactor());
  Status outcome = image.ok() && before_install ? before_install() : image.status();
  if (outcome.ok()) return replica.InstallImage(*std::move(image), expected);
  for (const std::int64_t id : made) storage.RetireAtOnce(id);
  return outcome;
}

}  // namespace gorgeous::store
