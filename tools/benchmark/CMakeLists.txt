set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/benchmark)

add_executable(index_bench index_bench.cpp)
target_link_libraries(index_bench PRIVATE gorgeous_index gorgeous_load gorgeous_output PkgConfig::gflags)

if(GORGEOUS_TESTS)
  find_package(benchmark REQUIRED)
  add_executable(kernel_bench kernel_bench.cpp)
  target_link_libraries(kernel_bench PRIVATE gorgeous_vector benchmark::benchmark)
endif()
