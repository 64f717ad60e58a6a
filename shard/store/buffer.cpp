#include "shard/store/buffer.h"

#include <algorithm>

#include "common/vector/distance.h"
#include "common/vector/prefetch.h"
#include "shard/index/search/top_hits.h"

namespace gorgeous::store {

std::span<const Buffer::Entry> Buffer::From(std::string_view key) const {
  const auto key_of = [](const Entry& entry) { return std::string_view(entry->key); };
  return {std::ranges::lower_bound(points_, key, {}, key_of), points_.end()};
}

const BufferedPoint* Buffer::Find(std::string_view key) const {
  const std::span<const Entry> rest = From(key);
  return !rest.empty() && rest.front()->key == key ? rest.front().get() : nullptr;
}

Buffer Buffer::With(const Edits& edits) const {
  Buffer next;
  next.points_.reserve(points_.size() + edits.size());
  auto old = points_.begin();
  for (const auto& [key, entry] : edits) {
    for (; old != points_.end() && (*old)->key < key; ++old) next.points_.push_back(*old);
    if (old != points_.end() && (*old)->key == key) ++old;
    if (entry) next.points_.push_back(entry);
  }
  next.points_.insert(next.points_.end(), old, points_.end());
  return next;
}

Buffer Buffer::After(std::uint64_t sequence) const {
  Buffer next = *this;
  std::erase_if(next.points_, [&](const Entry& entry) { return entry->sequence <= sequence; });
  return next;
}

std::vector<std::vector<Hit>> Buffer::Search(const Schema& schema, std::span<const float> queries,
                                             std::uint32_t k, const Filter* filter) const {
  constexpr std::size_t kAhead = 2;
  const Space& space = schema.space;
  std::vector<float> normalised(queries.begin(), queries.end());
  std::vector<TopHits> nearest(queries.size() / space.dimension, TopHits(k));
  const auto query = [&](std::size_t index) {
    return std::span(normalised).subspan(index * space.dimension, space.dimension);
  };
  for (std::size_t i = 0; i < nearest.size(); ++i) Normalise(space.metric, query(i));

  std::vector<float> vector(space.dimension);
  for (std::size_t place = 0; place < points_.size(); ++place) {
    const BufferedPoint& point = *points_[place];
    if (place + kAhead < points_.size()) {
      const std::string& next = points_[place + kAhead]->vector;
      PrefetchBytes(next.data(), next.size());
    }
    ToFloats(space.type, reinterpret_cast<const std::byte*>(point.vector.data()), vector);
    const std::int64_t id = schema.id_type == IdType::kString ? static_cast<std::int64_t>(place)
                                                              : NumberOfKey(point.key);
    // Parsing a payload costs more than a distance, so only a point that is near enough is tested.
    bool passed = filter == nullptr;
    for (std::size_t i = 0; i < nearest.size(); ++i) {
      const float distance = Distance(space.metric, query(i), vector.data());
      if (distance > nearest[i].bound()) continue;
      passed = passed || filter->Matches(point.payload);
      if (!passed) break;
      nearest[i].Offer({id, distance});
    }
  }
  std::vector<std::vector<Hit>> hits;
  hits.reserve(nearest.size());
  for (const TopHits& top : nearest) hits.push_back(top.Sorted(k));
  return hits;
}

}  // namespace gorgeous::store
