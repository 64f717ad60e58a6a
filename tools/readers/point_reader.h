#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/clock.h"
#include "common/base/status.h"

namespace gorgeous::readers {

// What a file is expected to hold, which depends on the command or the flag that names it.
enum class Content : std::uint8_t {
  kPoints,
  // For upsert: points, or ids with only a new payload.
  kChanges,
  // Only vectors.
  kQueries,
  // Ground truth: lists of ids, in the place where other files have vectors.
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

// One record of a file. Any of its parts may be missing.
struct Point {
  // A number is kept as its digits, since only the collection knows which type ids have.
  std::optional<std::string> id;
  bool id_is_text = false;
  std::vector<float> vector;
  std::vector<std::int64_t> neighbours;
  // JSON without white space. "" removes a payload, and unset means that the record gave none.
  std::optional<std::string> payload;
  // Its line, record or row, as FileNotes::unit says.
  std::uint64_t place = 0;

  std::size_t elements() const { return vector.size() + neighbours.size(); }
};

// How the first point's id is written.
enum class FileIds : std::uint8_t { kNone, kNumbers, kText };
FileIds IdsOf(const Point& point);
// Refuses a point with an id if the `first` had none, and the reverse. Otherwise a number that we
// gave to one point could be the id of a later one.
Status CheckIdsAlike(const Point& point, FileIds first);

// Lines and the records of a JSON array count from 1, and the rows of a binary file from 0.
inline constexpr std::string_view kLineUnit = "line";
inline constexpr std::string_view kRecordUnit = "record";
inline constexpr std::string_view kRowUnit = "row";

// What the user is told about a file. The reader adds to it as it goes.
struct FileNotes {
  std::string name;
  std::string_view unit = kRowUnit;
  // A description of the format, and of all that was guessed.
  std::string understood;
  std::vector<std::string> warnings;

  // Puts the file and the place before an error, as in "books.csv: line 7: ...".
  Status At(std::uint64_t place, const Status& outcome) const;
};

using Deadline = std::optional<Clock::time_point>;

// Streams a file a point at a time. Errors name the file and the place.
class PointReader {
 public:
  virtual ~PointReader() = default;

  // Returns the next point, or nothing at the end. If a pipe stalls past `deadline` it fails with
  // kDeadlineExceeded, and may be called again.
  Result<std::optional<Point>> Next(Deadline deadline = {});
  // What Next will return, or null at the end.
  Result<const Point*> Peek();

  virtual const FileNotes& notes() const = 0;
  // The share of the file that has been read, from 0 to 1.
  virtual double progress() const = 0;

 private:
  virtual Result<std::optional<Point>> Read(Deadline deadline) = 0;

  std::optional<Point> peeked_;
};

}  // namespace gorgeous::readers
