gorgeous_library(gorgeous_flags
  SOURCES flag_sources.cpp
  PUBLIC gorgeous_base
  PRIVATE PkgConfig::gflags)
