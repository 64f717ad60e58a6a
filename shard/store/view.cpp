#include "shard/store/view.h"

#include <algorithm>
#include <bit>

namespace gorgeous::store {
namespace {

// Finds rows of a set by their rank in it, skipping a word of the bitmap at a time.
class RankCursor {
 public:
  explicit RankCursor(const RowSet& rows) : rows_(rows) {}

  // `rank` is under the set's count, and never falls from one call to the next.
  std::uint32_t RowAt(std::uint64_t rank) {
    for (; before_ + std::popcount(Word()) <= rank; ++word_) before_ += std::popcount(Word());
    std::uint64_t bits = Word();
    for (std::uint64_t i = before_; i < rank; ++i) bits &= bits - 1;
    return word_ * 64 + std::countr_zero(bits);
  }

 private:
  std::uint64_t Word() const {
    constexpr std::size_t kChunkWords = RowSet::kChunkRows / 64;
    return (*rows_.chunks()[word_ / kChunkWords])[word_ % kChunkWords];
  }

  const RowSet& rows_;
  std::uint32_t word_ = 0;
  std::uint64_t before_ = 0;  // The rows in the words before that one.
};

}  // namespace

Result<std::shared_ptr<const RowSet>> Part::EligibleRows(const Filter* filter,
                                                         const Deadline& deadline) const {
  if (filter == nullptr) return live;
  ASSIGN_OR_RETURN(const RowSet matches, segment->Match(*filter, deadline));
  return std::make_shared<const RowSet>(matches.Intersection(*live));
}

Result<std::optional<KeyEntry>> Part::FindLive(const HashedKey& key) const {
  ASSIGN_OR_RETURN(std::optional<KeyEntry> row, segment->Find(key));
  if (row && !live->Contains(row->vertex)) row.reset();
  return row;
}

std::uint64_t View::points() const {
  std::uint64_t total = memtable->points().size();
  for (const Part& part : parts) total += part.live->count();
  return total;
}

bool View::MayContain(const HashedKey& key) const {
  return memtable->MayContain(key) || std::ranges::any_of(parts, [&](const Part& part) {
           return part.segment->MayContain(key);
         });
}

std::vector<points::FieldPath> View::IndexedFields() const {
  std::vector<points::FieldPath> all;
  for (const Part& part : parts) {
    for (points::FieldPath& field : part.segment->field_indexes().fields()) {
      if (all.size() < segment::FieldIndexes::kMaxFields && std::ranges::count(all, field) == 0)
        all.push_back(std::move(field));
    }
  }
  return all;
}

Result<std::uint64_t> View::Count(const Filter* filter, const Deadline& deadline) const {
  if (filter == nullptr) return points();
  WorkSlicer slicer(deadline);
  std::uint64_t total = 0;
  for (const Memtable::Entry& point : memtable->points()) {
    if (filter->Matches(point->payload, slicer)) ++total;
    RETURN_IF_ERROR(slicer.status());
  }
  for (const Part& part : parts) {
    ASSIGN_OR_RETURN(const auto eligible, part.EligibleRows(filter, deadline));
    total += eligible->count();
  }
  return total;
}

Result<std::optional<Point>> View::Get(std::string_view key, bool with_vector,
                                       bool with_payload) const {
  if (const MemtablePoint* point = memtable->Find(key)) {
    return std::optional(
        Point{point->key, with_vector ? point->vector : "", with_payload ? point->payload : ""});
  }
  const HashedKey hashed(key);
  for (const Part& part : parts) {
    ASSIGN_OR_RETURN(const std::optional<KeyEntry> row, part.FindLive(hashed));
    if (!row) continue;
    Point point{.key = std::string(key)};
    if (with_payload) {
      ASSIGN_OR_RETURN(point.payload, part.segment->PayloadOf(key, row->vertex));
    }
    if (with_vector) {
      ASSIGN_OR_RETURN(point.vector, part.segment->ReadVector(row->vertex));
    }
    return std::optional(std::move(point));
  }
  return std::optional<Point>();
}

Result<std::vector<std::string>> View::ListKeys(const Filter* filter,
                                                const std::optional<std::string>& after,
                                                std::size_t limit, const Deadline& deadline) const {
  const std::string from = after ? *after + '\0' : "";
  WorkSlicer slicer(deadline);
  std::vector<std::string> keys;
  for (const Part& part : parts) {
    ASSIGN_OR_RETURN(const auto eligible, part.EligibleRows(filter, deadline));
    if (eligible->count() == 0) continue;
    const std::size_t before = keys.size();
    RETURN_IF_ERROR(part.segment->ScanKeys(from, [&](std::string_view key, std::uint32_t vertex) {
      if (!slicer.Continue(WorkSlicer::kStepsPerRow)) return false;
      if (before == limit && key > keys[before - 1]) return false;
      if (eligible->Contains(vertex)) keys.emplace_back(key);
      return keys.size() - before < std::min<std::size_t>(limit, eligible->count());
    }));
    RETURN_IF_ERROR(slicer.status());
    std::ranges::inplace_merge(keys, keys.begin() + static_cast<std::ptrdiff_t>(before));
    keys.resize(std::min(keys.size(), limit));
  }
  const std::size_t before = keys.size();
  for (const Memtable::Entry& point : memtable->From(from)) {
    if (keys.size() - before == limit) break;
    if (filter == nullptr || filter->Matches(point->payload, slicer)) keys.push_back(point->key);
    RETURN_IF_ERROR(slicer.status());
  }
  std::ranges::inplace_merge(keys, keys.begin() + static_cast<std::ptrdiff_t>(before));
  keys.resize(std::min(keys.size(), limit));
  return keys;
}

Result<std::string> View::SampleVectors(std::uint64_t first, std::uint64_t stride,
                                        std::size_t enough_bytes, const Deadline& deadline) const {
  const std::size_t most = enough_bytes / schema.space.vector_bytes() + 1;
  std::string vectors;
  std::size_t taken = 0;
  std::uint64_t next = first;  // Counted from the start of the part at hand.
  const auto advance = [&] {
    ++taken;
    next += std::min(stride, UINT64_MAX - next);
  };
  for (const Part& part : parts) {
    for (RankCursor live(*part.live); taken < most && next < part.live->count(); advance()) {
      RETURN_IF_ERROR(deadline.Check());
      ASSIGN_OR_RETURN(const std::string vector, part.segment->ReadVector(live.RowAt(next)));
      vectors += vector;
    }
    if (taken == most) return vectors;
    next -= part.live->count();
  }
  for (; taken < most && next < memtable->points().size(); advance())
    vectors += memtable->points()[next]->vector;
  return vectors;
}

Result<std::vector<float>> View::SampleQueries() const {
  for (const Part& part : parts) {
    ASSIGN_OR_RETURN(std::vector<float> queries, part.segment->ReadSampleQueries());
    if (!queries.empty()) return queries;
  }
  return std::vector<float>();
}

Result<std::optional<std::string>> View::HighestKey() const {
  std::optional<std::string> highest;
  if (!memtable->points().empty()) highest = memtable->points().back()->key;
  for (const Part& part : parts) {
    // The table cannot be read backwards, so the highest keys are found by halving the range of
    // integers that is left. Each step reads up to the first live key in the upper half.
    std::uint64_t low = highest ? segment::FromBigEndian(*highest) : 0;
    for (std::uint64_t high = UINT64_MAX; low <= high;) {
      const std::uint64_t middle = low + (high - low) / 2;
      std::optional<std::uint64_t> found;
      RETURN_IF_ERROR(part.segment->ScanKeys(segment::BigEndian(middle, sizeof(middle)),
                                             [&](std::string_view key, std::uint32_t vertex) {
                                               const std::uint64_t number =
                                                   segment::FromBigEndian(key);
                                               if (number <= high && part.live->Contains(vertex))
                                                 found = number;
                                               return number <= high && !found;
                                             }));
      if (found) highest = segment::BigEndian(*found, sizeof(middle));
      if (found ? *found == high : middle == low) break;
      if (found) {
        low = *found + 1;
      } else {
        high = middle - 1;
      }
    }
  }
  return highest;
}

}  // namespace gorgeous::store
