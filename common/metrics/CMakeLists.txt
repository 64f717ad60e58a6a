gorgeous_library(gorgeous_metrics
  SOURCES metrics.cpp
  PUBLIC gorgeous_base
  PRIVATE PkgConfig::prometheus)
