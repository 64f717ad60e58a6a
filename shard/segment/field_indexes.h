#pragma once

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/base/clock.h"
#include "common/base/mutex.h"
#include "common/points/filter.h"
#include "shard/segment/field_file_writer.h"
#include "shard/segment/filter_cache.h"
#include "shard/segment/point_table.h"

namespace gorgeous::segment {

// Finds the rows of a segment that pass a filter. The first filter on a field scans the payloads
// once, and adds an index of that field to the segment's FieldFile. Later ones read only that.
//
// The file holds nothing that the payloads lack. If it is damaged it is thrown away and made again,
// and while it cannot be written, as on a full disk, filters test the payloads themselves.
// Thread-safe.
class FieldIndexes {
 public:
  // Past this many fields, a new index replaces the least recently used.
  static constexpr std::size_t kMaxFields = 64;
  // A scan that has stopped at a deadline is given up if nobody goes on with it for this long.
  static constexpr std::chrono::seconds kMaxPause{60};

  struct Options {
    std::string path;  // Of the field file. Scratch files go beside it.
    FieldFileOwner owner;
    // Half of it is for the file's fences, and half for the results of recent filters.
    std::uint64_t budget_bytes = 0;
    // As PointTable::ScanPayloads.
    std::function<Status(std::string& cursor, const PayloadVisitor&)> scan;
    // Fails if the disk is too full to go on writing.
    FieldFileWriter::Check check_space = [] { return Status(); };
  };

  // Opens the field file, if there is one.
  explicit FieldIndexes(Options options);
  ~FieldIndexes();

  // Returns the rows whose payload passes `filter`. It stops at `deadline`, except that it finishes
  // the index of a complete scan. The next caller goes on with a scan that has stopped, or a filter
  // that takes longer than its timeout could never succeed. No caller fails at another's deadline.
  Result<RowSet> Match(const Filter& filter, const Deadline& deadline = {});
  // Indexes `fields` ahead of any filter. It fails only as Match does.
  Status Index(const std::vector<points::FieldPath>& fields, const Deadline& deadline);

  // Reads the whole file. If that finds damage it throws the file away, and returns the damage.
  Status Verify(const Throttle& throttle);
  // Frees the stopped scans, and forgets a failure to write the file, that are kMaxPause older than
  // `now`.
  void ExpirePausedScan(Clock::time_point now);

  // None of these waits for the disk.
  std::vector<points::FieldPath> fields() const;
  std::uint64_t memory_bytes() const;
  std::uint64_t file_bytes() const;

 private:
  struct Scan;
  struct PayloadTest;
  using FilePtr = std::shared_ptr<const FieldFile>;

  // Returns a file that has all of `fields`, or null if none can be written.
  Result<FilePtr> FileWith(const std::vector<points::FieldPath>& fields, const Deadline& deadline);
  // Goes on with `scan`, and once it is complete installs and returns the new file. Null means that
  // the file cannot be written. After any outcome but a pause, `scan` is empty.
  Result<FilePtr> Advance(std::unique_ptr<Scan>& scan, const Deadline& deadline);
  Result<FilePtr> WriteFile(Scan& scan);
  std::vector<std::size_t> FieldsToKeep(const FieldFile& old, const Scan& scan) const
      REQUIRES(mutex_);
  Result<RowWords> TestPayloads(const Filter& filter, const Deadline& deadline);
  // Returns false if `file` has been replaced already.
  bool Discard(const FilePtr& file, const Status& damage);

  const Options options_;
  mutable Mutex mutex_;  // Never held while a file is read or written.
  std::condition_variable scan_ended_;
  FilePtr file_ GUARDED_BY(mutex_);           // Null if there is none.
  bool scanning_ GUARDED_BY(mutex_) = false;  // Only one caller at a time adds to the file.
  std::unique_ptr<Scan> paused_ GUARDED_BY(mutex_);
  std::unique_ptr<PayloadTest> paused_test_ GUARDED_BY(mutex_);
  // When the file last could not be written. No scan tries again until kMaxPause later.
  std::optional<Clock::time_point> failed_at_ GUARDED_BY(mutex_);
  FilterCache cache_ GUARDED_BY(mutex_);
  std::vector<std::uint64_t> last_uses_ GUARDED_BY(mutex_);  // By the number of a field of `file_`.
  std::uint64_t uses_ GUARDED_BY(mutex_) = 0;
};

}  // namespace gorgeous::segment
