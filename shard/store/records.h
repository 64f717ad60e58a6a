#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "shard/store/catalog_copy.h"
#include "shard/store/identity.h"
#include "shard/store/manifest.h"
#include "shard/store/write_log.h"

// Converts the records that a node keeps in RocksDB to bytes and back. The encoders write the
// tagged format of thrift/node_records.thrift, and the decoders also read that of release 0.1.0.
//
// A decoder fails with kFailedPrecondition if a later release wrote the record, and with
// kCorruption if the record is malformed. Only the second counts as damage.
namespace gorgeous::store {

// Keeps a replica from serving after a salvage that could not recover all of it.
struct OutOfService {
  // The values are stored on disk.
  enum class Loss : std::uint8_t { kLastWrites = 1, kRecords = 2 };

  Loss loss = Loss::kRecords;
  std::string cause;
};

// Writes a feature level of at least kTaggedRecordsLevel, since this record is itself tagged.
std::string Encode(const Identity& identity);
// Also fails with kFailedPrecondition if this program does not support the identity's level.
Result<Identity> DecodeIdentity(std::string_view value);

std::string Encode(const Manifest& manifest);
Result<Manifest> DecodeManifest(std::string_view value);

// Borrows the points' strings in order not to copy them. On return `entry` is as it was.
std::string Encode(LogEntry& entry);
// `sequence` comes from the entry's key, and `vector_bytes` from its replica's schema.
Result<LogEntry> DecodeLogEntry(std::string_view value, std::uint64_t sequence,
                                std::size_t vector_bytes);

std::string Encode(const MigrationIntents& intents);
Result<MigrationIntents> DecodeMigrationIntents(std::string_view value);

std::string Encode(const OutOfService& record);
Result<OutOfService> DecodeOutOfService(std::string_view value);

std::string Encode(const CatalogVersion& version);
Result<CatalogVersion> DecodeCatalogVersion(std::string_view value);

}  // namespace gorgeous::store
