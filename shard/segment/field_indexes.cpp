#include "shard/segment/field_indexes.h"

#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <numeric>

#include "common/base/folder.h"
#include "common/base/parallel.h"
#include "common/points/filter_expression.h"
#include "common/process/log.h"

namespace gorgeous::segment {
namespace {

using points::FieldPath;
using Clause = Filter::Expression::Clause;

// How often a caller that waits for another's scan looks at its own deadline.
constexpr std::chrono::milliseconds kScanWaitInterval{10};

bool IsUnreadable(const Status& error) {
  return error.code() == Code::kCorruption || error.code() == Code::kIoError ||
         error.code() == Code::kNotFound;
}

void Negate(RowWords& words) { std::ranges::transform(words, words.begin(), std::bit_not()); }

// Returns the rows that pass a clause. Bits past the last row may be set.
Result<RowWords> Evaluate(const FieldFile& file, const Filter::Expression& expression,
                          const Clause& clause, std::uint64_t rows, WorkSlicer& slicer) {
  RowWords words;
  if (clause.kind == Clause::Kind::kTest) {
    const auto& [field, bounds] = expression.tests[clause.test];
    const std::optional<std::size_t> number = file.NumberOf(expression.fields[field]);
    if (!number) return Status(Code::kInternal, "a filter's field has no index");
    words = NoRows(rows);
    RETURN_IF_ERROR(file.Select(*number, bounds, words, slicer));
  }
  const bool all = clause.kind == Clause::Kind::kAnd;
  for (const Clause& operand : clause.operands) {
    ASSIGN_OR_RETURN(RowWords other, Evaluate(file, expression, operand, rows, slicer));
    if (words.empty()) {
      words = std::move(other);
    } else {
      for (std::size_t i = 0; i < words.size(); ++i)
        words[i] = all ? words[i] & other[i] : words[i] | other[i];
    }
    if (all && std::ranges::count(words, 0) == std::ssize(words)) break;
  }
  if (clause.negated) Negate(words);
  return words;
}

}  // namespace

// A scan that indexes some fields, in a state from which another caller can go on with it.
struct FieldIndexes::Scan {
  std::vector<FieldPath> wanted;  // The fields of its filter, also those that have an index.
  FieldFileWriter writer;
  std::string cursor;
  Clock::time_point paused_at;
};

// Likewise, a scan that tests the payloads themselves.
struct FieldIndexes::PayloadTest {
  std::string identity;  // Of its filter.
  // The rows whose outcome is not that of a row without a payload, which the scan may leave out.
  RowWords differing;
  std::string cursor;
  Clock::time_point paused_at;
};

FieldIndexes::FieldIndexes(Options options)
    : options_(std::move(options)), cache_(options_.budget_bytes / 2) {
  if (!PathExists(options_.path)) return;
  const Result<FilePtr> opened =
      FieldFile::Open(options_.path, options_.owner, options_.budget_bytes / 2);
  if (!opened.ok()) {
    LogWarning("field indexes will be made again: {}", opened.status().message());
    unlink(options_.path.c_str());
    return;
  }
  file_ = *opened;
  last_uses_.resize(file_->fields().size());
}

FieldIndexes::~FieldIndexes() = default;

Result<RowSet> FieldIndexes::Match(const Filter& filter, const Deadline& deadline) {
  const Filter::Expression& expression = filter.expression();
  {
    const MutexLock lock(mutex_);
    if (std::optional<RowSet> known = cache_.Find(expression.identity)) return *std::move(known);
  }
  ASSIGN_OR_RETURN(const FilePtr file, FileWith(expression.fields, deadline));
  WorkSlicer slicer(deadline);
  Result<RowWords> words =
      file ? Evaluate(*file, expression, expression.root, options_.owner.rows, slicer)
           : TestPayloads(filter, deadline);
  if (file && IsUnreadable(words.status())) {
    Discard(file, words.status());
    words = TestPayloads(filter, deadline);
  }
  RETURN_IF_ERROR(words.status());
  RowSet rows = RowSet::FromWords(static_cast<std::uint32_t>(options_.owner.rows), *words);
  const MutexLock lock(mutex_);
  cache_.Insert(expression.identity, rows);
  return rows;
}

Status FieldIndexes::Index(const std::vector<FieldPath>& fields, const Deadline& deadline) {
  return fields.empty() ? Status() : FileWith(fields, deadline).status();
}

Result<FieldIndexes::FilePtr> FieldIndexes::FileWith(const std::vector<FieldPath>& fields,
                                                     const Deadline& deadline) {
  MutexLock lock(mutex_);
  while (true) {
    std::vector<FieldPath> missing;
    for (const FieldPath& field : fields) {
      const std::optional<std::size_t> number = file_ ? file_->NumberOf(field) : std::nullopt;
      if (number) {
        last_uses_[*number] = ++uses_;
      } else {
        missing.push_back(field);
      }
    }
    if (missing.empty()) return file_;
    if (failed_at_) return FilePtr();
    RETURN_IF_ERROR(deadline.Check());
    if (scanning_) {
      scan_ended_.wait_for(lock, kScanWaitInterval);
      continue;
    }
    // A stopped scan is finished first, even if it is for other fields, or two clients that retry
    // could each keep undoing the other's progress.
    std::unique_ptr<Scan> scan = std::move(paused_);
    scanning_ = true;
    lock.unlock();
    FilePtr made;
    const Status outcome = CatchExceptions([&]() -> Status {
      if (!scan) {
        const std::string folder = std::filesystem::absolute(options_.path).parent_path();
        scan = std::make_unique<Scan>(
            Scan{fields, {folder, options_.owner, std::move(missing), options_.check_space}});
      }
      ASSIGN_OR_RETURN(made, Advance(scan, deadline));
      return {};
    });
    if (outcome.code() != Code::kDeadlineExceeded) scan.reset();
    lock.lock();
    paused_ = std::move(scan);
    scanning_ = false;
    scan_ended_.notify_all();
    RETURN_IF_ERROR(outcome);
    if (!made) failed_at_ = Clock::now();
  }
}

Result<FieldIndexes::FilePtr> FieldIndexes::Advance(std::unique_ptr<Scan>& scan,
                                                    const Deadline& deadline) {
  WorkSlicer slicer(deadline);
  bool stopped = false;
  Status written;
  RETURN_IF_ERROR(options_.scan(scan->cursor, [&](std::uint32_t vertex, std::string_view payload) {
    stopped = !slicer.Continue(WorkSlicer::kStepsPerRow + payload.size());
    if (!stopped) written = scan->writer.Add(vertex, payload, slicer);
    return !stopped && written.ok();
  }));
  if (stopped) {
    scan->paused_at = Clock::now();
    if (!scan->writer.Park().ok()) scan.reset();
    return slicer.status();
  }
  Result<FilePtr> made = written.ok() ? WriteFile(*scan) : written;
  scan.reset();
  if (made.ok()) return made;
  static LogThrottle throttle;
  if (throttle.Allow())
    LogWarning("a filter reads all payloads, for want of an index: {}", made.status().message());
  return FilePtr();
}

Result<FieldIndexes::FilePtr> FieldIndexes::WriteFile(Scan& scan) {
  MutexLock lock(mutex_);
  const FilePtr old = file_;
  const std::vector<std::size_t> kept = old ? FieldsToKeep(*old, scan) : std::vector<std::size_t>();
  lock.unlock();

  const std::string draft = options_.path + ".draft";
  unlink(draft.c_str());
  Status written = std::move(scan.writer).Finish(draft, old.get(), kept);
  if (written.ok()) written = Rename(draft, options_.path);
  if (!written.ok()) {
    unlink(draft.c_str());
    if (old && written.code() == Code::kCorruption) Discard(old, written);
    return written;
  }
  ASSIGN_OR_RETURN(FilePtr made,
                   FieldFile::Open(options_.path, options_.owner, options_.budget_bytes / 2));
  lock.lock();
  std::vector<std::uint64_t> last_uses(made->fields().size() - kept.size(), ++uses_);
  for (const std::size_t number : kept) last_uses.push_back(file_ ? last_uses_[number] : 0);
  last_uses_ = std::move(last_uses);
  file_ = made;
  return made;
}

// All fields of the scan's filter stay, even if it has more than kMaxFields.
std::vector<std::size_t> FieldIndexes::FieldsToKeep(const FieldFile& old, const Scan& scan) const {
  const auto worth = [&](std::size_t number) REQUIRES(mutex_) {
    return std::pair(std::ranges::count(scan.wanted, old.fields()[number]), last_uses_[number]);
  };
  std::vector<std::size_t> kept(old.fields().size());
  std::iota(kept.begin(), kept.end(), 0);
  std::ranges::sort(kept, std::greater(), worth);
  const std::size_t room = std::max(kMaxFields, scan.wanted.size()) - scan.writer.fields().size();
  kept.resize(std::min(kept.size(), room));
  std::ranges::sort(kept);
  return kept;
}

Result<RowWords> FieldIndexes::TestPayloads(const Filter& filter, const Deadline& deadline) {
  const std::string& identity = filter.expression().identity;
  MutexLock lock(mutex_);
  std::unique_ptr<PayloadTest> test;
  if (paused_test_ && paused_test_->identity == identity) test = std::move(paused_test_);
  lock.unlock();
  if (!test)
    test = std::make_unique<PayloadTest>(PayloadTest{identity, NoRows(options_.owner.rows)});
  const bool without_payload = filter.Matches("");
  WorkSlicer slicer(deadline);
  RETURN_IF_ERROR(options_.scan(test->cursor, [&](std::uint32_t vertex, std::string_view payload) {
    const bool passes = filter.Matches(payload, slicer);
    if (!slicer.Continue(WorkSlicer::kStepsPerRow)) return false;
    if (passes != without_payload) SetRow(test->differing, vertex);
    return true;
  }));
  if (!slicer.status().ok()) {
    test->paused_at = Clock::now();
    lock.lock();
    if (!paused_test_) paused_test_ = std::move(test);
    return slicer.status();
  }
  if (without_payload) Negate(test->differing);
  return std::move(test->differing);
}

bool FieldIndexes::Discard(const FilePtr& file, const Status& damage) {
  const MutexLock lock(mutex_);
  if (file_ != file) return false;
  LogWarning("field indexes will be made again: {}", damage.message());
  file_.reset();
  // A scan may have renamed its new file to that name already.
  if (!scanning_) unlink(options_.path.c_str());
  return true;
}

Status FieldIndexes::Verify(const Throttle& throttle) {
  MutexLock lock(mutex_);
  const FilePtr file = file_;
  lock.unlock();
  if (!file) return {};
  Status verified = file->file().Verify(throttle);
  if (!IsUnreadable(verified)) return verified;
  lock.lock();
  // The file may just have been replaced, which is no damage. The next check reads the new one.
  if (scanning_) return {};
  lock.unlock();
  return Discard(file, verified) ? Status(Code::kCorruption, verified.message()) : Status();
}

void FieldIndexes::ExpirePausedScan(Clock::time_point now) {
  std::unique_ptr<Scan> expired;  // It is freed after the lock is.
  const MutexLock lock(mutex_);
  if (paused_ && now - paused_->paused_at >= kMaxPause) expired = std::move(paused_);
  if (paused_test_ && now - paused_test_->paused_at >= kMaxPause) paused_test_.reset();
  if (failed_at_ && now - *failed_at_ >= kMaxPause) failed_at_.reset();
}

std::vector<FieldPath> FieldIndexes::fields() const {
  const MutexLock lock(mutex_);
  return file_ ? file_->fields() : std::vector<FieldPath>();
}

std::uint64_t FieldIndexes::memory_bytes() const {
  const MutexLock lock(mutex_);
  return cache_.used_bytes() + (file_ ? file_->memory_bytes() : 0);
}

std::uint64_t FieldIndexes::file_bytes() const {
  const MutexLock lock(mutex_);
  return file_ ? file_->file().file_bytes() : 0;
}

}  // namespace gorgeous::segment
