# Apart, so that the command does not link RocksDB.
gorgeous_library(gorgeous_record SOURCES record.cpp PUBLIC gorgeous_vector)

gorgeous_library(gorgeous_db COLD
  SOURCES database.cpp disk_room.cpp environment.cpp file_hash.cpp ledger.cpp replacement.cpp
          rocks.cpp sealed.cpp torn_log.cpp
  PUBLIC gorgeous_process gorgeous_record
  PRIVATE PkgConfig::rocksdb PkgConfig::xxhash)
