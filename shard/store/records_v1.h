#pragma once

#include <cstdint>
#include <string_view>

#include "shard/store/records.h"

// Reads the records that release 0.1.0 wrote. This code is frozen: data folders hold these bytes,
// so it must go on reading them alike, and nothing writes them. Use the decoders of records.h,
// which choose the format and check what the fields hold.
//
// A record is the version byte 1 and then its fields by position, with no byte after them. The
// types are those of common/db/record.h, and [a list] is a u32 count and then the elements.
namespace gorgeous::store::v1 {

// i64 node id, i64 cluster id, i64 term. The feature level is the first.
Result<Identity> DecodeIdentity(std::string_view value);

// space, u8 id type, u64 flushed sequence number, i64 flushed stamp, f64 budget share,
// u64 budget bytes, [i64 segment id, u64 rows, u8 has payloads, i64 origin].
Result<Manifest> DecodeManifest(std::string_view value);

// i64 previous stamp, i64 stamp, [text vector, text payload, text key], i64 migration number,
// [u32 index of a migrated point].
Result<LogEntry> DecodeLogEntry(std::string_view value, std::uint64_t sequence);

// i64 number, [text key].
Result<MigrationIntents> DecodeMigrationIntents(std::string_view value);

// u8 loss (1 for the last writes, otherwise other records), text cause.
Result<OutOfService> DecodeOutOfService(std::string_view value);

}  // namespace gorgeous::store::v1
