#include "shard/index/overlay.h"

#include <algorithm>
#include <bit>
#include <numeric>

#include "shard/index/search/query.h"

namespace gorgeous {
namespace {

constexpr std::size_t kLinksPerBucket = 8;
// A search of a graph with as many vertices as the overlay has rows scores about this many of
// those.
constexpr std::uint64_t kRowsScoredAtEqualSize = 2048;
// Some searches, and all after a restart, scan the rows. So they never count as cheaper than this.
constexpr std::uint64_t kMostRowsPerUnitCost = 32;

}  // namespace

std::uint64_t Overlay::SearchCost(const Segment& base, std::uint64_t rows) {
  return std::max(rows * kRowsScoredAtEqualSize / base.info().rows, rows / kMostRowsPerUnitCost);
}

std::uint64_t Overlay::BytesFor(std::uint64_t rows) {
  const std::uint64_t links = rows * kLinksPerRow;
  return (links + links / kLinksPerBucket + 2) * sizeof(std::uint32_t);
}

Overlay::Overlay(const Segment& base, std::span<const Links> links, const Trial& trial)
    : base_salt_(base.data().header.salt),
      rows_(links.size()),
      row_bits_(std::bit_width(links.size())),
      trial_(trial) {
  const std::uint64_t vertices = base.info().rows;
  while (vertices >> low_bits_ > links.size() * kLinksPerRow / kLinksPerBucket) ++low_bits_;
  const auto for_each_link = [links](auto visit) {
    for (std::uint32_t row = 0; row < links.size(); ++row) {
      for (const std::uint32_t vertex : links[row]) {
        if (vertex != kNoVertex) visit(row, vertex);
      }
    }
  };
  // A counting sort: each bucket is filled from its end, which leaves its start in `starts_`.
  starts_.resize((vertices >> low_bits_) + 2);
  for_each_link([&](std::uint32_t, std::uint32_t vertex) { ++starts_[vertex >> low_bits_]; });
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  entries_.resize(starts_.back());
  for_each_link([&](std::uint32_t row, std::uint32_t vertex) {
    entries_[--starts_[vertex >> low_bits_]] = vertex % (1U << low_bits_) << row_bits_ | row;
  });
}

bool Overlay::IsOver(const Segment& segment) const {
  return segment.data().header.salt == base_salt_;
}

double Overlay::DepthFor(std::uint32_t k, double recall) const {
  // The trial is a sample, so it must show only half the misses that are allowed.
  const double hits = std::accumulate(trial_.begin(), trial_.end(), 0.0);
  const double allowed = (1 - recall) / 2 * hits;
  double missed = hits;
  std::size_t depth = 0;
  while (depth < kMeasuredDepth && missed > allowed) missed -= trial_[depth++];
  // Past the measured depth, misses fall at least as fast as the depth grows.
  const double further = missed > allowed ? missed / allowed : 1;
  return static_cast<double>(depth) * further * std::max(k, kMeasuredK) / kMeasuredK;
}

void Overlay::FindRows(std::span<const std::uint32_t> vertices,
                       std::vector<std::uint32_t>& rows) const {
  // Copies, since the compiler would otherwise load the members again after each store of a row.
  const unsigned low_bits = low_bits_;
  const unsigned row_bits = row_bits_;
  for (const std::uint32_t vertex : vertices) __builtin_prefetch(&starts_[vertex >> low_bits]);
  std::size_t most = rows.size();
  for (const std::uint32_t vertex : vertices) {
    const std::uint32_t* start = &starts_[vertex >> low_bits];
    __builtin_prefetch(entries_.data() + start[0]);
    __builtin_prefetch(entries_.data() + start[1]);
    most += start[1] - start[0];
  }
  std::size_t count = rows.size();
  rows.resize(most);
  for (const std::uint32_t vertex : vertices) {
    const std::uint32_t* start = &starts_[vertex >> low_bits];
    const std::uint32_t low = vertex % (1U << low_bits);
    for (const std::uint32_t entry : std::span(entries_).subspan(start[0], start[1] - start[0])) {
      rows[count] = entry % (1U << row_bits);
      count += entry >> row_bits == low ? 1 : 0;
    }
  }
  rows.resize(count);
}

void Overlay::NoteSearch(bool used) const {
  const int step = used ? 1 : -1;
  if (balance_.load(std::memory_order_relaxed) * step < kPatience)
    balance_.fetch_add(step, std::memory_order_relaxed);
}

std::vector<Overlay::Links> Overlay::LinksByRow() const {
  Links none{};
  none.fill(kNoVertex);
  std::vector<Links> links(rows_, none);
  std::vector<std::uint8_t> counts(rows_);
  for (std::uint32_t bucket = 0; bucket + 1 < starts_.size(); ++bucket) {
    for (std::uint32_t at = starts_[bucket]; at < starts_[bucket + 1]; ++at) {
      const std::uint32_t row = entries_[at] % (1U << row_bits_);
      links[row][counts[row]++] = bucket << low_bits_ | entries_[at] >> row_bits_;
    }
  }
  return links;
}

}  // namespace gorgeous
