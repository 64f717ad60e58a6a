gorgeous_library(gorgeous_test_support
  SOURCES later_rocksdb.cpp temp_dir.cpp vectors.cpp
  PUBLIC gorgeous_vector GTest::gmock)
target_compile_definitions(gorgeous_test_support PRIVATE GORGEOUS_TEMP_ROOT="${CMAKE_BINARY_DIR}")
