gorgeous_library(gorgeous_output COLD
  SOURCES output_file.cpp progress.cpp table.cpp text.cpp
  PUBLIC gorgeous_base
  PRIVATE ZLIB::ZLIB)
