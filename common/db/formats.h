#pragma once

#include <rocksdb/options.h>
#include <rocksdb/table.h>

#include <string>

#include "common/base/status.h"

// Keeps a database readable by builds on other versions of RocksDB. RocksDB's defaults move on to
// formats that its older versions cannot read, and those report such a file as corrupt. Taking that
// for damage would quarantine sound data, so the checks here fail with kFailedPrecondition instead.
namespace gorgeous::db {

// Chooses formats that RocksDB 7.8, the oldest that we build on, can read.
void PinFormats(rocksdb::Options& options, rocksdb::BlockBasedTableOptions& table);

// Fails if a table in `directory` is of a later format than this RocksDB reads. It changes nothing,
// and passes a table that is merely damaged.
Status CheckTableFormats(const std::string& directory);

// Fails if RocksDB has refused to open the database for a record of its manifest or its log that
// has a valid checksum, but is of a kind that it does not know.
Status CheckRecordFormats(const std::string& directory, const rocksdb::Status& opened);

}  // namespace gorgeous::db
