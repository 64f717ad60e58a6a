add_subdirectory(router)

gorgeous_library(gorgeous_placement
  SOURCES budgets.cpp partitioner.cpp replica_placement.cpp
  PUBLIC gorgeous_catalog
  PRIVATE PkgConfig::xxhash)
