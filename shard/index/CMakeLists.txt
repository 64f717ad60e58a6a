gorgeous_library(gorgeous_index SOURCES row_file.cpp PUBLIC gorgeous_vector)
