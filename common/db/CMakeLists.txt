gorgeous_library(gorgeous_db
  SOURCES database.cpp record.cpp
  PUBLIC gorgeous_vector
  PRIVATE PkgConfig::rocksdb)
