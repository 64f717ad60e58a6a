gorgeous_library(gorgeous_load
  SOURCES latencies.cpp load.cpp recall.cpp
  PUBLIC gorgeous_client gorgeous_readers)
