#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "common/db/database.h"
#include "shard/store/manifest.h"

namespace gorgeous::store {

// A replica's recent writes, in RocksDB, numbered from 1 without gaps. Each entry holds points as
// they are to be from then on, so applying one again changes nothing. Thread-safe.
class WriteLog {
 public:
  using Visitor = std::function<Status(std::uint64_t sequence, std::vector<Point> points)>;

  WriteLog(db::Database& database, const ReplicaKey& key, const Schema& schema);

  db::Change Append(std::uint64_t sequence, std::span<const Point> points) const;
  db::Change EraseThrough(std::uint64_t sequence) const;
  db::Change EraseAll() const { return db::Change::ErasePrefix(prefix_); }
  // Of all its keys.
  const std::string& prefix() const { return prefix_; }

  // Visits the entries after `sequence`, up to `last` or the end. A gap is corruption.
  Status Replay(std::uint64_t sequence, std::optional<std::uint64_t> last,
                const Visitor& visit) const;

 private:
  std::string Key(std::uint64_t sequence) const;
  Result<std::vector<Point>> Decode(std::string_view value) const;

  db::Database& database_;
  const std::string prefix_;
  const std::size_t vector_bytes_;
};

}  // namespace gorgeous::store
