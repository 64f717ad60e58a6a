#pragma once

#include <cstdint>
#include <vector>

#include "gen/shard_types.h"
#include "shard/store/view.h"

// A replica at one moment, as the parts of a backup: its segments, and then its buffer.
namespace gorgeous::node {

std::vector<api::BackupPart> ListParts(const store::View& view);

// Waits for the disk. Every block that it reads is verified.
Result<api::ReadBackupReply> ReadPart(const store::View& view, const internal::PartRange& range);

}  // namespace gorgeous::node
