# A target of its own, so that the `gorgeous` command can use it without linking RocksDB.
gorgeous_library(gorgeous_record SOURCES record.cpp PUBLIC gorgeous_vector)

gorgeous_library(gorgeous_db COLD
  SOURCES bulk_write_gate.cpp checkpoint.cpp checksummed_file.cpp database.cpp environment.cpp
          file_copy.cpp file_hash.cpp formats.cpp free_space.cpp ledger.cpp replacement.cpp
          rocks.cpp torn_log.cpp
  PUBLIC gorgeous_process gorgeous_record
  PRIVATE PkgConfig::rocksdb PkgConfig::xxhash)
