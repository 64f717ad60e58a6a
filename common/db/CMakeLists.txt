gorgeous_library(gorgeous_db
  SOURCES database.cpp record.cpp torn_log.cpp
  PUBLIC gorgeous_vector
  PRIVATE PkgConfig::rocksdb)
