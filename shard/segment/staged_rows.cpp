#include "shard/segment/staged_rows.h"

#include <xxhash.h>

#include <algorithm>
#include <cstring>
#include <tuple>

#include "common/base/background.h"
#include "common/points/payload.h"

namespace gorgeous::segment {
namespace {

constexpr std::size_t kCopyBytes = 1 << 20;

struct DetailSizes {
  std::uint32_t key_bytes;
  std::uint32_t payload_bytes;
};

}  // namespace

Result<StagedRows> StagedRows::Create(const ScratchSpace& scratch, const Schema& schema) {
  ASSIGN_OR_RETURN(RowFile file, RowFile::Create(scratch, schema.space));
  ASSIGN_OR_RETURN(File details, scratch.NewFile());
  return StagedRows(schema, std::move(file), std::move(details));
}

Status StagedRows::Borrow(const std::shared_ptr<const Segment>& segment,
                          std::span<const std::uint32_t> vertices,
                          std::span<const std::string> keys,
                          std::span<const std::string> payloads) {
  ASSIGN_OR_RETURN(const std::vector<std::int64_t> ids, AppendDetails(keys, payloads));
  return file_.Borrow(segment, ids, vertices);
}

Status StagedRows::Append(std::span<const std::string> keys, std::span<const std::byte> vectors,
                          std::span<const std::string> payloads) {
  const std::uint64_t before_bytes = details_bytes_;
  ASSIGN_OR_RETURN(const std::vector<std::int64_t> ids, AppendDetails(keys, payloads));
  Status appended = file_.Append(ids, vectors);
  if (!appended.ok()) details_bytes_ = before_bytes;
  return appended;
}

Result<std::vector<std::int64_t>> StagedRows::AppendDetails(std::span<const std::string> keys,
                                                            std::span<const std::string> payloads) {
  OfferCore();
  if (!payloads.empty() && payloads.size() != keys.size()) {
    return Error(Code::kInvalidArgument, "{} rows have {} payloads", keys.size(), payloads.size());
  }
  std::vector<std::int64_t> ids(keys.size());
  std::string details;
  for (std::size_t i = 0; i < keys.size(); ++i) {
    const std::string_view payload = payloads.empty() ? std::string_view() : payloads[i];
    if (keys[i].size() > kMaxIdBytes || payload.size() > kMaxPayloadBytes) {
      return Status(Code::kLimitExceeded, "an id or a payload is past its limit");
    }
    if (schema_.id_type == IdType::kInt64) ids[i] = NumberOfKey(keys[i]);
    const DetailSizes sizes{static_cast<std::uint32_t>(keys[i].size()),
                            static_cast<std::uint32_t>(payload.size())};
    details.append(reinterpret_cast<const char*>(&sizes), sizeof(sizes));
    details.append(keys[i]).append(payload);
    has_payloads_ |= !payload.empty();
    last_key_bytes_ = sizes.key_bytes;
    last_payload_bytes_ = sizes.payload_bytes;
  }
  RETURN_IF_ERROR(details_.Write(details_bytes_, std::as_bytes(std::span(details))));
  details_bytes_ += details.size();
  return ids;
}

Status StagedRows::Append(const StagedRows& other,
                          const std::function<Status(std::uint64_t)>& progress) {
  std::vector<std::byte> bytes;
  for (std::uint64_t at = 0; at < other.details_bytes_; at += kCopyBytes) {
    bytes.resize(std::min<std::uint64_t>(kCopyBytes, other.details_bytes_ - at));
    RETURN_IF_ERROR(other.details_.Read(at, bytes));
    RETURN_IF_ERROR(details_.Write(details_bytes_ + at, bytes));
  }
  details_bytes_ += other.details_bytes_;
  has_payloads_ |= other.has_payloads_;
  if (other.rows() > 0) {
    last_key_bytes_ = other.last_key_bytes_;
    last_payload_bytes_ = other.last_payload_bytes_;
  }

  const std::size_t vector_bytes = schema_.space.vector_bytes();
  const std::size_t step = kCopyBytes / (vector_bytes + sizeof(std::int64_t));
  std::vector<std::int64_t> ids;
  for (std::uint64_t first = 0; first < other.rows(); first += step) {
    ids.resize(std::min<std::uint64_t>(step, other.rows() - first));
    bytes.resize(ids.size() * vector_bytes);
    RETURN_IF_ERROR(other.file_.ReadIds(first, ids));
    RETURN_IF_ERROR(other.file_.ReadVectors(first, bytes));
    RETURN_IF_ERROR(file_.Append(ids, bytes));
    RETURN_IF_ERROR(progress(first + ids.size()));
  }
  return {};
}

Status StagedRows::ScanKeys(
    const std::function<Status(std::uint64_t, std::string_view, Place)>& visit) const {
  std::string window;
  std::uint64_t window_start = 0;
  std::uint64_t at = 0;
  for (std::uint64_t row = 0; row < rows(); ++row) {
    if (std::min(at + sizeof(DetailSizes) + kMaxIdBytes, details_bytes_) >
        window_start + window.size()) {
      window_start = at;
      window.resize(std::min<std::uint64_t>(kCopyBytes, details_bytes_ - at));
      RETURN_IF_ERROR(details_.Read(at, std::as_writable_bytes(std::span(window))));
    }
    DetailSizes sizes{};
    std::memcpy(&sizes, &window[at - window_start], sizeof(sizes));
    at += sizeof(sizes);
    RETURN_IF_ERROR(visit(row, std::string_view(window).substr(at - window_start, sizes.key_bytes),
                          {at + sizes.key_bytes, sizes.payload_bytes}));
    at += sizes.key_bytes + sizes.payload_bytes;
  }
  return {};
}

// Keys are told apart by a hash of 128 bits, so that long ones need not fit in memory.
Result<std::vector<StagedRows::Handle>> StagedRows::Distinct() const {
  std::vector<Handle> handles;
  // Each key's hash, and its row.
  std::vector<std::tuple<std::uint64_t, std::uint64_t, std::uint64_t>> hashes;
  handles.reserve(rows());
  hashes.reserve(rows());
  RETURN_IF_ERROR(ScanKeys([&](std::uint64_t row, std::string_view key, Place payload) {
    const XXH128_hash_t hash = XXH3_128bits(key.data(), key.size());
    hashes.emplace_back(hash.high64, hash.low64, row);
    handles.push_back({row, payload, static_cast<std::uint32_t>(key.size())});
    return Status();
  }));
  std::ranges::sort(hashes);
  std::vector<bool> replaced(handles.size());
  for (std::size_t i = 1; i < hashes.size(); ++i) {
    const auto [high, low, row] = hashes[i - 1];
    replaced[row] = high == std::get<0>(hashes[i]) && low == std::get<1>(hashes[i]);
  }
  std::erase_if(handles, [&](const Handle& handle) { return replaced[handle.row]; });
  return handles;
}

Result<Point> StagedRows::ReadDetails(const Handle& handle) const {
  std::string details(handle.key_bytes + handle.payload.size_bytes, '\0');
  RETURN_IF_ERROR(details_.Read(handle.payload.offset_bytes - handle.key_bytes,
                                std::as_writable_bytes(std::span(details))));
  return Point{.key = details.substr(0, handle.key_bytes),
               .payload = details.substr(handle.key_bytes)};
}

Result<Point> StagedRows::Read(const Handle& handle) const {
  ASSIGN_OR_RETURN(Point point, ReadDetails(handle));
  point.vector.resize(schema_.space.vector_bytes());
  RETURN_IF_ERROR(file_.ReadVectors(handle.row, std::as_writable_bytes(std::span(point.vector))));
  return point;
}

Result<Point> StagedRows::ReadLast() const {
  return Read(
      {rows() - 1, {details_bytes_ - last_payload_bytes_, last_payload_bytes_}, last_key_bytes_});
}

}  // namespace gorgeous::segment
