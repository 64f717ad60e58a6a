#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "shard/segment/coding.h"
#include "shard/segment/paged_file.h"

// A sorted table is an immutable B-tree in a paged file. Its lowest level holds the records, sorted
// by key, and a key may repeat. They form *runs* of about a page, within which a key is stored as
// what it adds to the one before. Each higher level has a *fence* for every run of the level below:
// the run's offset, under a key that separates it from the run before.
//
// A reader keeps one level in memory, the lowest that fits its allowance. If that is the first
// level of fences, a lookup reads one page.
namespace gorgeous::segment {

// Limits a record's key and its value, each. It leaves room for a whole payload with its id.
inline constexpr std::size_t kMaxRecordPartBytes = 128 << 10;

// Where a table's levels lie in the file's stream, the lowest first.
struct TableLayout {
  struct Level {
    std::uint64_t begin = 0;
    std::uint64_t end = 0;
    std::uint64_t memory_bytes = 0;  // What a level of fences takes when it is loaded.
  };

  void Encode(std::string& out) const;
  static TableLayout Decode(Decoder& in, const PagedFile& file);

  std::vector<Level> levels;
};

// One level of fences, in memory.
class Fences {
 public:
  void Add(std::string_view key, std::uint64_t offset);
  void ShrinkToFit();

  std::size_t size() const { return offsets_.size(); }
  std::string_view key(std::size_t index) const;
  std::uint64_t offset(std::size_t index) const { return offsets_[index]; }
  // The index of the run that would hold `key`. There must be a fence.
  std::size_t RunOf(std::string_view key) const;
  std::uint64_t memory_bytes() const { return keys_.size() + size() * 2 * sizeof(std::uint64_t); }

 private:
  std::string keys_;
  std::vector<std::uint64_t> key_ends_;
  std::vector<std::uint64_t> offsets_;
};

// Writes one table. Nothing else may append to the file from its construction until Finish.
class TableWriter {
 public:
  explicit TableWriter(PagedFileWriter& out) : out_(out), begin_(out.position()) {}

  // No key may be below the one before.
  void Add(std::string_view key, std::string_view value);
  // Writes the levels of fences.
  TableLayout Finish() &&;

 private:
  PagedFileWriter& out_;
  const std::uint64_t begin_;
  bool holds_fences_ = false;
  std::string last_key_;
  std::string record_;
  Fences fences_;
};

// Reads the records of one level in order. For one thread at a time.
class RecordReader {
 public:
  // A long read grows to `max_pages` at a time.
  RecordReader(const PagedFile& file, const TableLayout::Level& level, std::uint64_t max_pages = 32)
      : file_(&file), level_(level), max_pages_(max_pages), at_(level.begin) {}

  // See PagedFile::ReadPages. It is called once at most.
  void BeforeFirstWait(std::function<void()> call) { before_wait_ = std::move(call); }
  // Makes Next go on from the run at `offset`.
  void JumpTo(std::uint64_t offset);
  // Moves to the next record. Returns false at the level's end, or if status() has become an error.
  bool Next();

  // Both are valid until the reader moves.
  std::string_view key() const { return key_; }
  std::string_view value() const { return value_; }
  const Status& status() const { return status_; }

 protected:
  bool Fail(Status error);

 private:
  // Returns the next `size_bytes` of the level without passing them, or nothing after a failure.
  std::string_view Peek(std::size_t size_bytes);

  const PagedFile* file_;
  TableLayout::Level level_;
  std::uint64_t max_pages_;
  std::function<void()> before_wait_;
  std::uint64_t at_;
  std::string buffer_;  // Whole pages of the stream, from `buffer_page_` on.
  std::uint64_t buffer_page_ = 0;
  std::uint64_t pages_since_jump_ = 0;
  std::string key_;
  std::string_view value_;
  Status status_;
};

// Thread-safe. The file must outlive it.
class SortedTable {
 public:
  class Cursor : public RecordReader {
   public:
    explicit Cursor(const SortedTable& table)
        : RecordReader(*table.file_, table.layout_.levels.front()), table_(table) {}

    // Moves to the first record whose key is not below `key`, and returns as Next does.
    bool Seek(std::string_view key);

   private:
    const SortedTable& table_;
  };

  static Result<SortedTable> Open(const PagedFile& file, TableLayout layout,
                                  std::uint64_t allowed_bytes);

  // Has the kernel begin to read the run of `key`, if its place is known without a read.
  void Prefetch(std::string_view key) const;
  std::uint64_t memory_bytes() const { return fences_.memory_bytes(); }

 private:
  SortedTable(const PagedFile& file, TableLayout layout)
      : file_(&file), layout_(std::move(layout)), loaded_level_(layout_.levels.size()) {}

  // The offset of the run of records that would hold `key`.
  Result<std::uint64_t> FindRun(std::string_view key) const;

  const PagedFile* file_;
  TableLayout layout_;
  std::size_t loaded_level_;  // The level of `fences_`, or one past the top if none is loaded.
  Fences fences_;
};

}  // namespace gorgeous::segment
