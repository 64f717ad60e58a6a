#pragma once

#include <cstdint>
#include <vector>

#include "gen/shard_types.h"
#include "shard/store/view.h"

// Presents a snapshot of a replica to a backup, as a list of parts: each segment, and then the
// memtable. A part keeps its id while its rows stay the same, so an incremental backup can skip it.
namespace gorgeous::node {

std::vector<api::BackupPart> ListParts(const store::View& view);

// Returns a page of one part's rows. Waits for the disk, and verifies every block that it reads.
Result<api::ReadBackupReply> ReadPart(const store::View& view, const internal::PartRange& range,
                                      const Deadline& deadline);

}  // namespace gorgeous::node
