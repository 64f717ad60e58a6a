cmake_minimum_required(VERSION 3.25)
project(gorgeous VERSION 0.1.0 LANGUAGES CXX)

option(GORGEOUS_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})
option(GORGEOUS_FUZZ "Build the libFuzzer programs, with clang" OFF)
set(GORGEOUS_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

include(cmake/compiler.cmake)
include(cmake/dependencies.cmake)
include(cmake/targets.cmake)

add_subdirectory(common)
add_subdirectory(thrift)
add_subdirectory(shard)
add_subdirectory(coordinator)
add_subdirectory(tools)
add_subdirectory(packaging)

if(GORGEOUS_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
