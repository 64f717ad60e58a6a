gorgeous_library(gorgeous_base
  SOURCES byte_size.cpp file.cpp parallel.cpp status.cpp
  PUBLIC fmt::fmt Threads::Threads)
