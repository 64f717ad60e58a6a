#include "shard/store/memtable.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "common/vector/distance.h"
#include "common/vector/prefetch.h"
#include "shard/index/search/top_hits.h"

namespace gorgeous::store {
namespace {

std::uint64_t DataBytesOf(const Point& point) {
  return point.key.size() + point.vector.size() + point.payload.size();
}

}  // namespace

MemtablePoint::MemtablePoint(Point point, const Space& space, std::uint64_t written_by)
    : Point(std::move(point)), sequence(written_by) {
  std::vector<float> values(space.dimension);
  ToFloats(space.type, reinterpret_cast<const std::byte*>(vector.data()), values);
  Normalise(space.metric, values);
  quantized = ScalarQuantizedVector::Of(values, quantized_bytes);
}

std::span<const Memtable::Entry> Memtable::From(std::string_view key) const {
  const auto key_of = [](const Entry& entry) { return std::string_view(entry->key); };
  return {std::ranges::lower_bound(points_, key, {}, key_of), points_.end()};
}

const MemtablePoint* Memtable::Find(std::string_view key) const {
  const std::span<const Entry> rest = From(key);
  return !rest.empty() && rest.front()->key == key ? rest.front().get() : nullptr;
}

std::uint64_t Memtable::memory_bytes() const {
  constexpr std::uint64_t kAllocatorBytesPerPoint = 80;
  if (points_.empty()) return 0;
  return data_bytes_ + points_.size() * (sizeof(MemtablePoint) + kAllocatorBytesPerPoint +
                                         points_.front()->quantized_bytes.size());
}

void Memtable::RebuildFilter() {
  filter_ = segment::IdFilter::ForKeys(2 * points_.size());
  for (const Entry& point : points_) filter_.Add(segment::HashedKey(point->key).hash);
}

Memtable Memtable::With(const Edits& edits) const {
  Memtable next;
  next.points_.reserve(points_.size() + edits.size());
  next.data_bytes_ = data_bytes_;
  auto old = points_.begin();
  for (const auto& [key, entry] : edits) {
    for (; old != points_.end() && (*old)->key < key; ++old) next.points_.push_back(*old);
    if (old != points_.end() && (*old)->key == key) next.data_bytes_ -= DataBytesOf(**old++);
    if (!entry) continue;
    next.points_.push_back(entry);
    next.data_bytes_ += DataBytesOf(*entry);
  }
  next.points_.insert(next.points_.end(), old, points_.end());
  if (next.points_.size() >= filter_.capacity()) {
    next.RebuildFilter();
    return next;
  }
  next.filter_ = filter_;
  for (const auto& [key, entry] : edits) {
    if (entry) next.filter_.Add(segment::HashedKey(key).hash);
  }
  return next;
}

Memtable Memtable::After(std::uint64_t sequence) const {
  Memtable next;
  for (const Entry& entry : points_) {
    if (entry->sequence <= sequence) continue;
    next.points_.push_back(entry);
    next.data_bytes_ += DataBytesOf(*entry);
  }
  next.RebuildFilter();
  return next;
}

Result<std::vector<std::vector<Hit>>> Memtable::Search(const Schema& schema,
                                                       std::span<const float> queries,
                                                       std::uint32_t k, const Filter* filter,
                                                       std::span<const float> bounds,
                                                       const Deadline& deadline) const {
  constexpr std::size_t kAhead = 4;
  constexpr std::size_t kElementsPerStep = 32;
  const Space& space = schema.space;
  const std::size_t count = queries.size() / space.dimension;
  std::vector<float> normalised(queries.begin(), queries.end());
  const auto query = [&](std::size_t index) {
    return std::span(normalised).subspan(index * space.dimension, space.dimension);
  };
  std::vector<ScalarQuantizedVector> quantized_queries(count);
  std::vector<std::uint8_t> quantized_bytes;
  for (std::size_t i = 0; i < count; ++i) {
    Normalise(space.metric, query(i));
    quantized_queries[i] = ScalarQuantizedVector::Of(query(i), quantized_bytes);
  }
  std::vector<std::uint32_t> every_query(count);
  std::iota(every_query.begin(), every_query.end(), 0);
  std::vector<float> farthest(bounds.begin(), bounds.end());
  farthest.resize(count, HUGE_VALF);

  std::vector<TopHits> nearest(count, TopHits(k));
  std::vector<std::int32_t> dots(count);
  std::vector<float> vector(space.dimension);
  WorkSlicer slicer(deadline);
  const std::size_t steps_per_point = count * (1 + space.dimension / kElementsPerStep);
  for (std::size_t place = 0; place < points_.size() && slicer.Continue(steps_per_point); ++place) {
    if (place + 2 * kAhead < points_.size()) {
      PrefetchBytes(points_[place + 2 * kAhead].get(), sizeof(MemtablePoint));
      const std::vector<std::uint8_t>& next = points_[place + kAhead]->quantized_bytes;
      PrefetchBytes(next.data(), next.size());
    }
    const MemtablePoint& point = *points_[place];
    const std::size_t stride = point.quantized_bytes.size();
    BestKernels().dot_bytes(point.quantized_bytes.data(), stride / kWindowBytes,
                            quantized_bytes.data(), stride, {every_query, count}, dots.data());
    // The full vector is read, and the filter tested, only if the point may be near enough.
    bool read = false;
    for (std::size_t i = 0; i < count; ++i) {
      if (DistanceLowerBound(space.metric, point.quantized, quantized_queries[i], dots[i]) >
          farthest[i])
        continue;
      if (!std::exchange(read, true)) {
        if (filter != nullptr && !filter->Matches(point.payload, slicer)) break;
        ToFloats(space.type, reinterpret_cast<const std::byte*>(point.vector.data()), vector);
      }
      const std::int64_t id = schema.id_type == IdType::kString ? static_cast<std::int64_t>(place)
                                                                : NumberOfKey(point.key);
      nearest[i].Offer({id, Distance(space.metric, query(i), vector.data())});
      farthest[i] = std::min(farthest[i], nearest[i].bound());
    }
  }
  RETURN_IF_ERROR(slicer.status());
  std::vector<std::vector<Hit>> hits;
  hits.reserve(nearest.size());
  for (const TopHits& top : nearest) hits.push_back(top.Sorted(k));
  return hits;
}

}  // namespace gorgeous::store
