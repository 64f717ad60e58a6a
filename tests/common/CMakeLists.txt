gorgeous_test(common_test
  SOURCES background_test.cpp base_test.cpp kernels_test.cpp space_test.cpp
  LIBRARIES gorgeous_vector)
add_subdirectory(points)
