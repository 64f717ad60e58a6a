#include "shard/segment/sorted_table.h"

#include <algorithm>
#include <utility>

namespace gorgeous::segment {
namespace {

// A run is at least this many times as long as its fence, however long the keys are. So each level
// is far smaller than the one below, and no table has more levels than kMaxLevels.
constexpr std::uint64_t kRunBytesPerFenceByte = 16;
constexpr std::size_t kMaxLevels = 20;
constexpr std::size_t kFenceOverheadBytes = 16;
// A record starts with three varints, none of which passes kMaxRecordPartBytes.
constexpr std::size_t kMaxRecordHeadBytes = 9;

Result<std::uint64_t> OffsetInFence(const PagedFile& file, std::string_view value,
                                    const TableLayout::Level& below) {
  Decoder in(value);
  const std::uint64_t offset = in.Varint();
  if (in.ok() && offset >= below.begin && offset < below.end) return offset;
  return file.Malformed("fence");
}

}  // namespace

void TableLayout::Encode(std::string& out) const {
  PutVarint(levels.size(), out);
  for (const Level& level : levels) {
    for (const std::uint64_t number : {level.begin, level.end, level.memory_bytes})
      PutVarint(number, out);
  }
}

TableLayout TableLayout::Decode(Decoder& in, const PagedFile& file) {
  const std::uint64_t count = in.Varint();
  in.Expect(count >= 1 && count <= kMaxLevels);
  TableLayout layout;
  while (in.ok() && layout.levels.size() < count) {
    const Level level{in.Varint(), in.Varint(), in.Varint()};
    in.Expect(level.begin <= level.end && level.end <= file.stream_bytes());
    in.Expect(level.memory_bytes <= file.stream_bytes());
    layout.levels.push_back(level);
  }
  return layout;
}

void Fences::Add(std::string_view key, std::uint64_t offset) {
  keys_ += key;
  key_ends_.push_back(keys_.size());
  offsets_.push_back(offset);
}

void Fences::ShrinkToFit() {
  keys_.shrink_to_fit();
  key_ends_.shrink_to_fit();
  offsets_.shrink_to_fit();
}

std::string_view Fences::key(std::size_t index) const {
  const std::uint64_t begin = index == 0 ? 0 : key_ends_[index - 1];
  return {keys_.data() + begin, key_ends_[index] - begin};
}

std::size_t Fences::RunOf(std::string_view wanted) const {
  std::size_t low = 0;
  for (std::size_t high = size(); high - low > 1;) {
    const std::size_t middle = low + (high - low) / 2;
    (key(middle) <= wanted ? low : high) = middle;
  }
  return low;
}

void TableWriter::Add(std::string_view key, std::string_view value) {
  std::size_t shared = std::ranges::mismatch(key, last_key_).in1 - key.begin();
  const std::uint64_t at = out_.position();
  // The key of a fence also bounds the level below it, so only a record's may be shortened.
  const std::string_view fence = holds_fences_ ? key : key.substr(0, shared + 1);
  if (fences_.size() == 0) {
    fences_.Add("", at);
  } else if (const std::uint64_t run = fences_.offset(fences_.size() - 1);
             at / kPageStreamBytes != run / kPageStreamBytes && shared < key.size() &&
             at - run >= kRunBytesPerFenceByte * (fence.size() + kFenceOverheadBytes)) {
    // Equal keys stay in one run, so a lookup need never look at the run before.
    fences_.Add(fence, at);
    shared = 0;
  }
  record_.clear();
  for (const std::size_t size : {shared, key.size() - shared, value.size()})
    PutVarint(size, record_);
  out_.Append(record_.append(key.substr(shared)).append(value));
  last_key_ = key;
}

TableLayout TableWriter::Finish() && {
  const TableLayout::Level own{begin_, out_.position()};
  TableLayout layout;
  if (fences_.size() > 1) {
    TableWriter above(out_);
    above.holds_fences_ = true;
    std::string offset;
    for (std::size_t i = 0; i < fences_.size(); ++i) {
      offset.clear();
      PutVarint(fences_.offset(i), offset);
      above.Add(fences_.key(i), offset);
    }
    layout = std::move(above).Finish();
    layout.levels.front().memory_bytes = fences_.memory_bytes();
  }
  layout.levels.insert(layout.levels.begin(), own);
  return layout;
}

void RecordReader::JumpTo(std::uint64_t offset) {
  at_ = offset;
  pages_since_jump_ = 0;
  key_.clear();
}

bool RecordReader::Fail(Status error) {
  if (status_.ok()) status_ = std::move(error);
  return false;
}

std::string_view RecordReader::Peek(std::size_t size_bytes) {
  const std::uint64_t buffer_begin = buffer_page_ * kPageStreamBytes;
  if (at_ >= buffer_begin && at_ + size_bytes <= buffer_begin + buffer_.size()) {
    return {buffer_.data() + (at_ - buffer_begin), size_bytes};
  }
  const std::uint64_t page = at_ / kPageStreamBytes;
  buffer_.erase(0, page < buffer_page_ ? buffer_.size() : (page - buffer_page_) * kPageStreamBytes);
  buffer_page_ = page;
  // The farther a read has come, the farther it is likely to go.
  const std::uint64_t first = page + buffer_.size() / kPageStreamBytes;
  const std::uint64_t last =
      std::min(std::max((at_ + size_bytes - 1) / kPageStreamBytes,
                        first + std::min(pages_since_jump_ / 2, max_pages_ - 1)),
               (level_.end - 1) / kPageStreamBytes);
  pages_since_jump_ += last + 1 - first;
  std::function<void()> once;
  if (before_wait_) once = [this] { std::exchange(before_wait_, nullptr)(); };
  if (Status read = file_->ReadPages(first, last + 1 - first, buffer_, once); !read.ok()) {
    Fail(std::move(read));
    return {};
  }
  return {buffer_.data() + at_ % kPageStreamBytes, size_bytes};
}

bool RecordReader::Next() {
  if (at_ >= level_.end || !status_.ok()) return false;
  const std::string_view head =
      Peek(std::min<std::uint64_t>(kMaxRecordHeadBytes, level_.end - at_));
  Decoder in(head);
  const std::uint64_t shared = in.Varint();
  const std::uint64_t added = in.Varint();
  const std::uint64_t value_bytes = in.Varint();
  const std::size_t head_bytes = head.size() - in.rest().size();
  if (!in.ok() || shared > key_.size() || added > kMaxRecordPartBytes - shared ||
      value_bytes > kMaxRecordPartBytes || head_bytes + added + value_bytes > level_.end - at_) {
    return Fail(file_->Malformed(fmt::format("record in page {}", at_ / kPageStreamBytes + 1)));
  }
  const std::string_view record = Peek(head_bytes + added + value_bytes);
  if (record.empty()) return false;
  key_.resize(shared);
  key_.append(record.data() + head_bytes, added);
  value_ = record.substr(head_bytes + added);
  at_ += record.size();
  return true;
}

bool SortedTable::Cursor::Seek(std::string_view key) {
  const Result<std::uint64_t> run = table_.FindRun(key);
  if (!run.ok()) return Fail(run.status());
  JumpTo(*run);
  while (Next()) {
    if (this->key() >= key) return true;
  }
  return false;
}

Result<SortedTable> SortedTable::Open(const PagedFile& file, TableLayout layout,
                                      std::uint64_t allowed_bytes) {
  SortedTable table(file, std::move(layout));
  const std::vector<TableLayout::Level>& levels = table.layout_.levels;
  for (std::size_t level = 1; level < levels.size(); ++level) {
    if (levels[level].memory_bytes > allowed_bytes) continue;
    RecordReader reader(file, levels[level]);
    while (table.memory_bytes() <= levels[level].memory_bytes && reader.Next()) {
      ASSIGN_OR_RETURN(const std::uint64_t offset,
                       OffsetInFence(file, reader.value(), levels[level - 1]));
      table.fences_.Add(reader.key(), offset);
    }
    RETURN_IF_ERROR(reader.status());
    if (table.fences_.size() == 0 || table.memory_bytes() != levels[level].memory_bytes)
      return file.Malformed("level of fences");
    table.fences_.ShrinkToFit();
    table.loaded_level_ = level;
    break;
  }
  return table;
}

Result<std::uint64_t> SortedTable::FindRun(std::string_view key) const {
  const std::vector<TableLayout::Level>& levels = layout_.levels;
  std::uint64_t run = fences_.size() > 0 ? fences_.offset(fences_.RunOf(key)) : levels.back().begin;
  for (std::size_t level = loaded_level_ - 1; level > 0; --level) {
    RecordReader reader(*file_, levels[level]);
    reader.JumpTo(run);
    bool found = false;
    while (reader.Next() && reader.key() <= key) {
      ASSIGN_OR_RETURN(run, OffsetInFence(*file_, reader.value(), levels[level - 1]));
      found = true;
    }
    RETURN_IF_ERROR(reader.status());
    if (!found) return file_->Malformed("level of fences");
  }
  return run;
}

void SortedTable::Prefetch(std::string_view key) const {
  // Most runs reach a little into the next page, which only their last record needs.
  constexpr std::uint64_t kOverhangBytes = 1024;
  if (loaded_level_ != 1 || fences_.size() == 0) return;
  const std::size_t run = fences_.RunOf(key);
  const std::uint64_t begin = fences_.offset(run);
  const std::uint64_t end =
      run + 1 < fences_.size() ? fences_.offset(run + 1) : layout_.levels[0].end;
  file_->Prefetch(begin, end > begin + kOverhangBytes ? end - kOverhangBytes : begin);
}

}  // namespace gorgeous::segment
