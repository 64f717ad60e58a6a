gorgeous_library(gorgeous_readers
  SOURCES byte_stream.cpp formats.cpp matrix.cpp npy.cpp scalar.cpp truth.cpp vector_reader.cpp
  PUBLIC gorgeous_vector
  PRIVATE ZLIB::ZLIB)
