gorgeous_library(gorgeous_db
  SOURCES database.cpp disk_room.cpp file_hash.cpp ledger.cpp ledger_environment.cpp record.cpp
          replacement.cpp rocks.cpp sealed.cpp torn_log.cpp
  PUBLIC gorgeous_process gorgeous_vector
  PRIVATE PkgConfig::rocksdb PkgConfig::xxhash)
