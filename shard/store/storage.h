#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <string>

#include "common/db/database.h"
#include "common/process/random_id.h"
#include "shard/store/id_table.h"

namespace gorgeous::store {

// What the replicas of one node share.
struct Storage {
  Storage(std::unique_ptr<db::Database> opened, std::string folder)
      : database(std::move(opened)), ids(*database), segment_folder(std::move(folder)) {}

  std::string SegmentPath(std::int64_t segment_id) const {
    return segment_folder + "/" + FormatId(segment_id) + ".seg";
  }

  const std::unique_ptr<db::Database> database;
  const IdTable ids;
  const std::string segment_folder;       // Also holds scratch files, which have no names.
  std::atomic<std::int64_t> changes = 0;  // Counted after each change to what a replica holds.
};

}  // namespace gorgeous::store
