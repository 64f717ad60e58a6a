gorgeous_library(gorgeous_flags COLD
  SOURCES flag_sources.cpp
  PUBLIC gorgeous_base
  PRIVATE PkgConfig::gflags)
