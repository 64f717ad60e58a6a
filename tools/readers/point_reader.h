#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/status.h"

namespace gorgeous::readers {

// What a file is read for.
enum class Content : std::uint8_t {
  kPoints,
  // Points, or only their payloads.
  kChanges,
  // Only vectors.
  kQueries,
  // Lists of ids where the others have vectors.
  kNeighbours,
  // Ids and payloads, for the vectors of another file.
  kMetadata,
  // Only payloads: a key or a column named "id" is part of them.
  kPayloads,
};

inline bool HasVectors(Content content) { return content < Content::kMetadata; }
inline bool HasPayloads(Content content) {
  return content != Content::kQueries && content != Content::kNeighbours;
}

// Any part may be missing.
struct Point {
  // A number is kept as its digits, since only the collection knows which type ids have.
  std::optional<std::string> id;
  bool id_is_text = false;
  std::vector<float> vector;
  std::vector<std::int64_t> neighbours;
  // Compacted, or "" for none.
  std::optional<std::string> payload;
  // In the file's `unit`.
  std::uint64_t place = 0;

  std::size_t elements() const { return vector.size() + neighbours.size(); }
};

// How the first point's id is written.
enum class FileIds : std::uint8_t { kNone, kNumbers, kText };
FileIds IdsOf(const Point& point);
// All points of a file have ids or none, since a number that is handed out could be one that a
// later point names.
Status CheckIdsAlike(const Point& point, FileIds first);

// Lines and the records of a JSON array count from 1, and the rows of a binary file from 0.
inline constexpr std::string_view kLineUnit = "line";
inline constexpr std::string_view kRecordUnit = "record";
inline constexpr std::string_view kRowUnit = "row";

// For messages. It grows as the file is read.
struct FileNotes {
  std::string name;
  std::string_view unit = kRowUnit;
  // The format, and all that was guessed.
  std::string understood;
  std::vector<std::string> warnings;

  // "books.csv: line 7: `outcome`".
  Status At(std::uint64_t place, const Status& outcome) const;
};

using Deadline = std::optional<std::chrono::steady_clock::time_point>;

// Streams a file a point at a time. Errors name the file and the place.
class PointReader {
 public:
  virtual ~PointReader() = default;

  // Nothing at the end. If a pipe stalls past `deadline` it fails with kDeadlineExceeded, and may
  // be called again.
  Result<std::optional<Point>> Next(Deadline deadline = {});
  // What Next will return, or null at the end.
  Result<const Point*> Peek();

  virtual const FileNotes& notes() const = 0;
  // From 0 to 1.
  virtual double progress() const = 0;

 private:
  virtual Result<std::optional<Point>> Read(Deadline deadline) = 0;

  std::optional<Point> peeked_;
};

}  // namespace gorgeous::readers
