gorgeous_library(gorgeous_backup
  SOURCES block_file.cpp folder.cpp manifest.cpp page.cpp reader.cpp writer.cpp
  PUBLIC gorgeous_api_convert
  PRIVATE gorgeous_record PkgConfig::xxhash)
# Its time goes to copies and checksums, which are in libraries.
target_compile_options(gorgeous_backup PRIVATE -O1)
