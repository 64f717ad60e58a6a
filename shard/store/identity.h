#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "common/db/database.h"

namespace gorgeous::store {

// Who a node is. RocksDB has it, and the file `identity` has a copy that outlasts damage there.
struct Identity {
  std::int64_t node_id = 0;
  std::int64_t cluster_id = 0;  // 0 until the node has joined one.
  std::int64_t term = 0;        // The highest that it has seen.

  bool operator==(const Identity&) const = default;
};

// Empty in a new database.
Result<std::optional<Identity>> ReadIdentity(const db::Database& database);
db::Change Put(const Identity& identity);

// `directory` is the node's data folder.
Result<Identity> ReadIdentityFile(const std::string& directory);
Status WriteIdentityFile(const std::string& directory, const Identity& identity);

}  // namespace gorgeous::store
