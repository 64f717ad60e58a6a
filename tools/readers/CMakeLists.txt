gorgeous_library(gorgeous_readers
  SOURCES byte_stream.cpp formats.cpp json_lines.cpp json_vectors.cpp line_reader.cpp matrix.cpp
          npy.cpp point_line.cpp point_scanner.cpp scalar.cpp truth.cpp vector_reader.cpp
  PUBLIC gorgeous_vector
  PRIVATE gorgeous_points ZLIB::ZLIB)
