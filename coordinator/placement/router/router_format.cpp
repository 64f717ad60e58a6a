// The encoding of a Router, which docs/partitioning.md describes.

#include <xxhash.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <functional>
#include <type_traits>

#include "coordinator/placement/router/centroid_router.h"
#include "coordinator/placement/router/router_model.h"

namespace gorgeous::coordinator {
namespace {

constexpr std::array<char, 4> kRouterMagic = {'G', 'R', 'T', 'R'};
constexpr std::uint8_t kFirstRouterVersion = 1;
// It adds a RouterTrailer, and is written only for a router that needs one.
constexpr std::uint8_t kRouterVersion = 2;

struct RouterHeader {
  std::array<char, 4> magic = kRouterMagic;
  std::uint8_t version = kRouterVersion;
  Metric metric = Metric::kL2;
  std::uint16_t shards = 0;
  std::uint32_t dimension = 0;
  std::uint16_t groups = 0;
  std::uint16_t centroids = 0;
  std::uint64_t rows = 0;
};
static_assert(sizeof(RouterHeader) == 24);
static_assert(std::has_unique_object_representations_v<RouterHeader>);
static_assert(sizeof(Calibration) == 388);
static_assert(sizeof(RouterFamiliarity) == 72);

struct RouterTrailer {
  ScanLengths scan_lengths;
  float marginal_shards = 0;
  std::uint32_t has_familiarity = 0;
  RouterFamiliarity familiarity;
};
static_assert(sizeof(RouterTrailer) == 88);

using RouterChecksum = std::uint64_t;

std::size_t EncodedBytes(const RouterHeader& header) {
  return sizeof(header) + sizeof(Calibration) +
         header.groups * (sizeof(std::uint32_t) + sizeof(float) * header.dimension) +
         header.centroids * (3 * sizeof(float) + sizeof(std::uint16_t) +
                             CentroidTable::CodeBytes(header.dimension)) +
         (header.version == kRouterVersion ? sizeof(RouterTrailer) : 0) + sizeof(RouterChecksum);
}

template <typename T>
void PutValues(const T* values, std::size_t count, std::string& out) {
  out.append(reinterpret_cast<const char*>(values), count * sizeof(T));
}

// The caller has checked that `bytes` is long enough, and that `count` is not 0.
template <typename T>
std::vector<T> TakeValues(std::size_t count, std::string_view& bytes) {
  std::vector<T> values(count);
  std::memcpy(values.data(), bytes.data(), count * sizeof(T));
  bytes.remove_prefix(count * sizeof(T));
  return values;
}

Status DamagedRouter(std::string_view what) {
  return Error(Code::kCorruption, "the router is damaged: {}", what);
}

// NaN is in no range.
template <typename Values>
Status CheckWithin(const Values& values, double least, double most, std::string_view what) {
  for (const double value : values) {
    if (value >= least && value <= most) continue;
    return DamagedRouter(
        fmt::format("{} is {}, but must be from {} to {}", what, value, least, most));
  }
  return {};
}

Result<RouterHeader> CheckEnvelope(std::string_view bytes) {
  if (bytes.size() < sizeof(RouterHeader) + sizeof(RouterChecksum) ||
      bytes.size() > CentroidRouter::kMaxEncodedBytes) {
    return DamagedRouter(fmt::format("no router has {} bytes", bytes.size()));
  }
  RouterHeader header;
  std::memcpy(&header, bytes.data(), sizeof(header));
  if (header.magic != kRouterMagic) return DamagedRouter("wrong magic number");
  RouterChecksum checksum = 0;
  const std::size_t covered = bytes.size() - sizeof(checksum);
  std::memcpy(&checksum, bytes.data() + covered, sizeof(checksum));
  if (checksum != XXH3_64bits(bytes.data(), covered)) return DamagedRouter("checksum mismatch");
  if (header.version < kFirstRouterVersion || header.version > kRouterVersion) {
    return Error(Code::kFailedPrecondition,
                 "the router has format version {}, but this program reads up to {}",
                 header.version, kRouterVersion);
  }
  const Status space = Validate(Space{.dimension = header.dimension, .metric = header.metric});
  if (!space.ok()) return DamagedRouter(space.message());
  RETURN_IF_ERROR(
      CheckWithin(std::array{header.shards}, 2, RouterModel::kMaxShards, "the number of shards"));
  RETURN_IF_ERROR(CheckWithin(std::array{header.groups, header.centroids}, 1,
                              RouterModel::kMaxCentroids, "the number of groups or centroids"));
  if (bytes.size() != EncodedBytes(header))
    return DamagedRouter("its length does not fit its header");
  return header;
}

// Within these limits no distance to a valid vector overflows.
Status CheckTable(const CentroidTable::Parts& parts) {
  const auto& ends = parts.group_ends;
  if (ends.front() == 0 || ends.back() != parts.steps.size() ||
      std::adjacent_find(ends.begin(), ends.end(), std::greater_equal()) != ends.end()) {
    return DamagedRouter("its groups do not divide its centroids");
  }
  RETURN_IF_ERROR(
      CheckWithin(parts.centres, -2 * kMaxMagnitude, 2 * kMaxMagnitude, "a centre's value"));
  RETURN_IF_ERROR(
      CheckWithin(parts.steps, 0, 4 * kMaxMagnitude / CentroidTable::kZeroCode, "a step"));
  RETURN_IF_ERROR(CheckWithin(parts.stretches, 1, CentroidTable::kMaxStretch, "a stretch"));
  RETURN_IF_ERROR(CheckWithin(parts.spreads, 0, 1e36, "a spread"));
  return CheckWithin(parts.codes, 0, CentroidTable::kLargestCode, "a code");
}

}  // namespace

std::string CentroidRouter::Encode() const {
  const CentroidTable::Parts& parts = model_->table.parts();
  const RouterTrailer trailer{model_->scan_lengths, model_->marginal_shards,
                              model_->familiarity.has_value(),
                              model_->familiarity.value_or(RouterFamiliarity())};
  const bool needs_trailer = model_->familiarity || model_->scan_lengths != ScanLengths();
  const RouterHeader header{.version = needs_trailer ? kRouterVersion : kFirstRouterVersion,
                            .metric = model_->metric,
                            .shards = static_cast<std::uint16_t>(shards()),
                            .dimension = parts.dimension,
                            .groups = static_cast<std::uint16_t>(parts.group_ends.size()),
                            .centroids = static_cast<std::uint16_t>(centroids()),
                            .rows = model_->rows};
  std::string out;
  out.reserve(EncodedBytes(header));
  const auto put = [&](const auto& values) { PutValues(values.data(), values.size(), out); };
  PutValues(&header, 1, out);
  PutValues(&model_->calibration, 1, out);
  put(parts.centres);
  put(parts.group_ends);
  put(parts.steps);
  put(parts.stretches);
  put(parts.spreads);
  put(parts.codes);
  put(model_->owners);
  if (needs_trailer) PutValues(&trailer, 1, out);
  const RouterChecksum checksum = XXH3_64bits(out.data(), out.size());
  PutValues(&checksum, 1, out);
  return out;
}

Result<std::shared_ptr<const Router>> CentroidRouter::Decode(std::string_view bytes) {
  ASSIGN_OR_RETURN(const RouterHeader header, CheckEnvelope(bytes));
  bytes.remove_prefix(sizeof(header));
  const Calibration calibration = TakeValues<Calibration>(1, bytes).front();
  const auto [scale, power] = calibration.temperature;
  RETURN_IF_ERROR(CheckWithin(std::array{scale}, 0, Temperature::kMax, "the temperature"));
  RETURN_IF_ERROR(CheckWithin(std::array{power}, 0, 1, "the temperature's power"));
  for (const Calibration::Curve& curve : calibration.thresholds) {
    RETURN_IF_ERROR(CheckWithin(curve, 0, 1, "a threshold"));
  }
  const std::size_t dimension = header.dimension;
  CentroidTable::Parts parts{.dimension = header.dimension,
                             .centres = TakeValues<float>(header.groups * dimension, bytes),
                             .group_ends = TakeValues<std::uint32_t>(header.groups, bytes),
                             .steps = TakeValues<float>(header.centroids, bytes),
                             .stretches = TakeValues<float>(header.centroids, bytes),
                             .spreads = TakeValues<float>(header.centroids, bytes),
                             .codes = TakeValues<std::uint8_t>(
                                 header.centroids * CentroidTable::CodeBytes(dimension), bytes)};
  RETURN_IF_ERROR(CheckTable(parts));
  std::vector<std::uint16_t> owners = TakeValues<std::uint16_t>(header.centroids, bytes);
  RETURN_IF_ERROR(CheckWithin(owners, 0, header.shards - 1, "a centroid's shard"));
  const RouterTrailer trailer = header.version == kRouterVersion
                                    ? TakeValues<RouterTrailer>(1, bytes).front()
                                    : RouterTrailer();
  RETURN_IF_ERROR(CheckWithin(std::array{trailer.scan_lengths.placing, trailer.scan_lengths.voting},
                              1, RouterModel::kMaxCentroids, "the length of a scan"));
  RETURN_IF_ERROR(CheckWithin(std::array{trailer.marginal_shards}, 0, header.shards,
                              "the number of marginal shards"));
  std::optional<RouterFamiliarity> familiarity;
  if (trailer.has_familiarity != 0) {
    const RouterFamiliarity& stored = trailer.familiarity;
    if (!stored.best_score.IsValid() || !std::ranges::all_of(stored.reach, &UsualRange::IsValid))
      return DamagedRouter("a range of usual distances is out of order");
    familiarity = stored;
  }
  return std::shared_ptr<const Router>(
      std::make_shared<const CentroidRouter>(std::make_shared<const RouterModel>(
          RouterModel{.metric = header.metric,
                      .shards = header.shards,
                      .rows = header.rows,
                      .table = CentroidTable(std::move(parts)),
                      .owners = std::move(owners),
                      .calibration = calibration,
                      .familiarity = familiarity,
                      .scan_lengths = trailer.scan_lengths,
                      .marginal_shards = trailer.marginal_shards})));
}

}  // namespace gorgeous::coordinator
