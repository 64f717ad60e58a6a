gorgeous_test(common_test
  SOURCES background_test.cpp base_test.cpp kernels_test.cpp scheduling_test.cpp space_test.cpp
  LIBRARIES gorgeous_process gorgeous_vector)
add_subdirectory(points)
