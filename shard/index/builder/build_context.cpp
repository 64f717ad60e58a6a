#include "shard/index/builder/build_context.h"

#include <algorithm>
#include <random>

#include "common/base/background.h"
#include "common/base/parallel.h"
#include "common/vector/distance.h"

namespace gorgeous {
namespace {

// The arrays that outlive a step: the maps between rows and vertices, each row's parts, list
// lengths, in-degrees and the cache ranking.
constexpr std::uint64_t kLastingBytesPerRow = 24;
// A build that keeps a graph also maps that graph's vertices to rows and back, and rows to points.
constexpr std::uint64_t kKeptGraphBytesPerRow = 16;
// Buffers, stacks and what the allocator keeps.
constexpr std::uint64_t kFixedBytes = 4 << 20;
constexpr std::uint64_t kBytesPerThread = 2 << 20;

// The memory for the smallest sample, the probes and a product quantizer's tables.
std::uint64_t MinimumWorkingBytes(const Space& space) {
  return (4 << 20) + std::uint64_t{space.dimension} * 12 * 1024;
}

}  // namespace

std::uint64_t BuildContext::MinimumMemory(const Space& space, std::uint64_t rows) {
  return kFixedBytes + rows * kLastingBytesPerRow + MinimumWorkingBytes(space);
}

BuildContext::BuildContext(const RowFile& rows, const BuildOptions& options, std::string directory)
    : file_(rows),
      options_(options),
      directory_(std::move(directory)),
      working_bytes_(options.memory_limit_bytes == 0 ? std::uint64_t{1} << 60
                                                     : options.memory_limit_bytes - kFixedBytes -
                                                           rows.rows() * kLastingBytesPerRow),
      // Threads may take a quarter of the working memory.
      threads_(std::min<std::uint64_t>(
          options.threads > 0 ? options.threads : AvailableCores(),
          std::max<std::uint64_t>(2, working_bytes_ / 4 / kBytesPerThread))) {
  working_bytes_ -= threads_ > 2 ? (threads_ - 2) * kBytesPerThread : 0;
  const std::uint64_t kept_bytes = rows.rows() * kKeptGraphBytesPerRow;
  may_keep_graph_ = options.graph == GraphSource::kKept && kept_bytes <= working_bytes_ / 4;
  if (may_keep_graph_) working_bytes_ -= kept_bytes;
}

BuildContext::BuildContext(const BuildContext& other, const std::optional<SortedRows>& sorted)
    : BuildContext(other.file_, other.options_, other.directory_) {
  if (sorted) sorted_ = &*sorted;
}

Status BuildContext::ReadRange(std::uint64_t first, std::uint64_t end,
                               std::vector<float>& out) const {
  std::vector<std::byte> bytes((end - first) * space().vector_bytes());
  RETURN_IF_ERROR(file_.ReadVectors(first, bytes));
  out.resize((end - first) * space().dimension);
  ToFloats(space().type, bytes.data(), out);
  for (std::size_t at = 0; at < out.size(); at += space().dimension) {
    Normalise(space().metric, std::span(out).subspan(at, space().dimension));
  }
  return {};
}

Status BuildContext::ReadRows(std::span<const std::uint32_t> rows, std::vector<float>& out) const {
  const std::size_t dimension = space().dimension;
  out.resize(rows.size() * dimension);
  // Rows that lie side by side are read together.
  for (std::size_t first = 0, end = 1; first < rows.size(); first = end++) {
    while (end < std::min(rows.size(), first + chunk_rows()) &&
           PlaceOf(rows[end]) == PlaceOf(rows[end - 1]) + 1) {
      ++end;
    }
    RETURN_IF_ERROR(ReadFloats(
        rows[first], std::span(out).subspan(first * dimension, (end - first) * dimension)));
  }
  for (std::size_t at = 0; at < out.size(); at += dimension)
    Normalise(space().metric, std::span(out).subspan(at, dimension));
  return {};
}

Status BuildContext::ReadBytes(std::uint32_t row, std::span<std::byte> out) const {
  if (sorted_ == nullptr) return file_.ReadVectors(row, out);
  return sorted_->vectors.Read(std::uint64_t{PlaceOf(row)} * space().vector_bytes(), out);
}

Status BuildContext::ReadFloats(std::uint32_t row, std::span<float> out) const {
  OfferCore();
  if (space().type == ElementType::kFloat32) return ReadBytes(row, std::as_writable_bytes(out));
  std::vector<std::byte> bytes(out.size() * ElementBytes(space().type));
  RETURN_IF_ERROR(ReadBytes(row, bytes));
  ToFloats(space().type, bytes.data(), out);
  return {};
}

Result<std::int64_t> BuildContext::ReadStored(std::uint32_t row, ElementType type,
                                              std::span<std::byte> out) const {
  if (type == space().type) {
    RETURN_IF_ERROR(ReadBytes(row, out));
  } else {
    std::vector<float> values(space().dimension);
    RETURN_IF_ERROR(ReadRaw(row, values));
    RETURN_IF_ERROR(FromFloats({space().dimension, type}, values, row, out.data()));
  }
  return ReadId(row);
}

Result<std::int64_t> BuildContext::ReadId(std::uint32_t row) const {
  OfferCore();
  std::int64_t id = 0;
  RETURN_IF_ERROR(file_.ReadIds(row, {&id, 1}));
  return id;
}

std::vector<std::uint32_t> BuildContext::PickRows(std::size_t count, std::uint32_t seed) const {
  count = std::min<std::size_t>(count, rows());
  std::mt19937 random(seed);
  std::vector<std::uint32_t> picks(count);
  for (std::uint64_t i = 0; i < count; ++i) {  // One from each equal range.
    const std::uint64_t first = i * rows() / count;
    picks[i] = first + random() % ((i + 1) * rows() / count - first);
  }
  std::ranges::shuffle(picks, random);
  return picks;
}

Status BuildContext::Report(const BuildStep& step, std::uint64_t done, std::uint64_t total) const {
  constexpr std::chrono::milliseconds kInterval(50);
  YieldToSearches();
  if (!options_.progress) return {};
  const MutexLock lock(report_mutex_);
  const auto now = Clock::now();
  if (now < next_report_ && step.name == reported_step_) return {};
  next_report_ = now + kInterval;
  reported_step_ = step.name;
  const double share =
      static_cast<double>(done) / static_cast<double>(std::max<std::uint64_t>(total, 1));
  return ReportProgress(options_, step.name, std::lerp(step.from, step.to, share));
}

}  // namespace gorgeous
