#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "common/base/status.h"
#include "shard/segment/id_filter.h"

namespace gorgeous::segment {

// How the vector index names a row. With string ids, `id` is the key's *rank*: its place among the
// segment's sorted keys. Ties between hits then order the same by id as by key.
struct RowAddress {
  std::int64_t id = 0;
  std::uint32_t vertex = 0;
};

// What a lookup by key learns of a row.
struct KeyEntry {
  std::uint32_t vertex = 0;
  std::optional<std::uint32_t> fingerprint;  // Empty in a segment of release 0.1.0.
};

// A short hash of a point's contents. If an upsert's differs from the stored row's, as it nearly
// always does when the point has changed, the row need not be read to find that out.
std::uint32_t FingerprintOf(std::string_view vector, std::string_view payload);

// Returns false to stop a scan without having used this row.
using PayloadVisitor = std::function<bool(std::uint32_t vertex, std::string_view payload)>;

// The keys and payloads of a segment's rows, which its vector index lacks. They lie in a PointFile,
// or for a segment of release 0.1.0 in RocksDB. It knows nothing of deletions, and every vertex
// that it returns is in range. Thread-safe. Its methods wait for the disk.
class PointTable {
 public:
  // In both, the bytes are valid during the call only, and an error ends the work.
  using KeyVisitor = std::function<Result<bool>(std::string_view key, std::uint32_t vertex)>;
  using RowVisitor =
      std::function<Status(std::size_t index, std::string_view key, std::string_view payload)>;

  virtual ~PointTable() = default;

  // False if it surely lacks the key. This alone never waits for the disk.
  virtual bool MayContain(const HashedKey& key) const = 0;
  // Returns nothing if the segment lacks the key.
  virtual Result<std::optional<KeyEntry>> Find(const HashedKey& key) const = 0;
  // The payload of a row that Find has found.
  virtual Result<std::string> PayloadOf(std::string_view key, std::uint32_t vertex) const = 0;
  // Visits `rows` in order, which is fastest if their vertices rise. Without `with_payloads` the
  // payloads are empty.
  virtual Status Read(std::span<const RowAddress> rows, bool with_payloads,
                      const RowVisitor& visit) const = 0;

  // Visits the keys in order, from the first that is not below `from`, until told false.
  virtual Status ScanKeys(std::string_view from, const KeyVisitor& visit) const = 0;
  // Visits each row once, but may leave out those without a payload. It keeps to one order, and
  // starts at `cursor`, which is empty for the first row. If the visitor stops the scan, `cursor`
  // is set to the row at which it did.
  virtual Status ScanPayloads(std::string& cursor, const PayloadVisitor& visit) const = 0;
};

}  // namespace gorgeous::segment
