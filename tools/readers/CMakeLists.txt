gorgeous_library(gorgeous_readers
  SOURCES batching.cpp byte_stream.cpp column.cpp column_roles.cpp decimal_mark.cpp encoding.cpp
          formats.cpp hdf5.cpp input.cpp json.cpp json_record.cpp json_scanner.cpp matrix.cpp
          matrix_file.cpp
          matrix_headers.cpp npy.cpp numbers.cpp payload_builder.cpp payload_column.cpp
          point_reader.cpp scalar.cpp table.cpp table_header.cpp table_row.cpp table_sample.cpp
          text_stream.cpp truth.cpp vector_columns.cpp words.cpp
  PUBLIC gorgeous_vector
  PRIVATE gorgeous_points ZLIB::ZLIB)

add_executable(gorgeous-hdf5 hdf5_main.cpp)
target_include_directories(gorgeous-hdf5 PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(gorgeous-hdf5 PRIVATE PkgConfig::hdf5)
# It limits its own address space, and sanitizers need far more than that limit.
target_compile_options(gorgeous-hdf5 PRIVATE -fno-sanitize=all)
target_link_options(gorgeous-hdf5 PRIVATE -fno-sanitize=all)
