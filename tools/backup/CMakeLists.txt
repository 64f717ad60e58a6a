gorgeous_library(gorgeous_backup COLD
  SOURCES block_file.cpp folder.cpp manifest.cpp page.cpp reader.cpp writer.cpp
  PUBLIC gorgeous_api_convert
  PRIVATE gorgeous_record PkgConfig::xxhash)
