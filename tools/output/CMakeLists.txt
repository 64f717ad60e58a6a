gorgeous_library(gorgeous_output
  SOURCES progress.cpp table.cpp text.cpp
  PUBLIC gorgeous_base)
