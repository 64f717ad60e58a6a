# There is one precompiled header for each level of optimisation. g++ accepts one from another level
# without a word, but then compiles with some of that level's settings: a header made at -O2 costs
# the distance kernels their unrolling.
# gorgeous_precompiled_header(name [HEADERS more...] [OPTIONS options...])
function(gorgeous_precompiled_header name)
  cmake_parse_arguments(ARG "" "" "HEADERS;OPTIONS" ${ARGN})
  file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/precompiled.cpp CONTENT "")
  add_library(${name} OBJECT EXCLUDE_FROM_ALL ${PROJECT_BINARY_DIR}/precompiled.cpp)
  set_target_properties(${name} PROPERTIES UNITY_BUILD OFF EXPORT_COMPILE_COMMANDS OFF)
  target_link_libraries(${name} PRIVATE fmt::fmt PkgConfig::thrift Boost::headers)
  target_compile_options(${name} PRIVATE ${ARG_OPTIONS})
  target_precompile_headers(${name} PRIVATE ${PROJECT_SOURCE_DIR}/cmake/precompiled.h ${ARG_HEADERS})
endfunction()

function(gorgeous_use_precompiled_header name header)
  target_link_libraries(${name} PRIVATE fmt::fmt)
  # It serves only code that is compiled alike. Another project may change our targets' options, and
  # clang refuses differences that g++ allows.
  if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_POSITION_INDEPENDENT_CODE
     AND CMAKE_CXX_COMPILER_ID STREQUAL GNU)
    target_precompile_headers(${name} REUSE_FROM ${header})
  endif()
endfunction()

gorgeous_precompiled_header(gorgeous_precompiled)
gorgeous_precompiled_header(gorgeous_precompiled_cold OPTIONS -Og)

# Sets up what every library and program has in common. Headers are included by their path from the
# top of the repository.
function(gorgeous_target name cold)
  target_include_directories(${name} PUBLIC ${PROJECT_SOURCE_DIR})
  target_compile_features(${name} PUBLIC cxx_std_20)
  # Optimising takes about half of a compile at -O2, and little at this level.
  if(cold AND NOT GORGEOUS_SANITIZE AND CMAKE_BUILD_TYPE STREQUAL Release)
    target_compile_options(${name} PRIVATE -Og)
    # At this level g++ cannot follow a std::optional, and warns of values that are never read.
    target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
    gorgeous_use_precompiled_header(${name} gorgeous_precompiled_cold)
  else()
    gorgeous_use_precompiled_header(${name} gorgeous_precompiled)
  endif()
endfunction()

# gorgeous_library(name [COLD] SOURCES ... [PUBLIC libraries...] [PRIVATE libraries...])
# COLD is for code that takes only a small part of the CPU time of a search, a write or an import.
function(gorgeous_library name)
  cmake_parse_arguments(ARG "COLD" "" "SOURCES;PUBLIC;PRIVATE" ${ARGN})
  add_library(${name} STATIC ${ARG_SOURCES})
  target_link_libraries(${name} PUBLIC ${ARG_PUBLIC} PRIVATE ${ARG_PRIVATE})
  gorgeous_target(${name} ${ARG_COLD})
endfunction()

# gorgeous_program(name [COLD] SOURCES ... LIBRARIES ...)
function(gorgeous_program name)
  cmake_parse_arguments(ARG "COLD" "" "SOURCES;LIBRARIES" ${ARGN})
  add_executable(${name} ${ARG_SOURCES})
  target_link_libraries(${name} PRIVATE ${ARG_LIBRARIES})
  gorgeous_target(${name} ${ARG_COLD})
endfunction()

# gorgeous_hot_code(name [options...])
# For a target whose loops take the time. Loops that a sanitizer checks gain nothing from `options`.
function(gorgeous_hot_code name)
  set_target_properties(${name} PROPERTIES DISABLE_PRECOMPILE_HEADERS ON)
  if(NOT GORGEOUS_SANITIZE)
    target_compile_options(${name} PRIVATE ${ARGN})
  elseif(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
    target_compile_options(${name} PRIVATE -O1 --param=asan-instrumentation-with-call-threshold=7000)
  endif()
endfunction()

# gorgeous_test(name SOURCES ... LIBRARIES ...)
# One program, and one ctest entry for each GoogleTest case in it, labelled with its name.
function(gorgeous_test name)
  cmake_parse_arguments(ARG "" "" "SOURCES;LIBRARIES" ${ARGN})
  add_executable(${name} ${ARG_SOURCES})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/tests/bin)
  target_link_libraries(${name} PRIVATE ${ARG_LIBRARIES} gorgeous_test_support GTest::gmock_main)
  # Optimising test bodies doubles their compile time and buys nothing.
  target_compile_options(${name} PRIVATE -O0)
  if(NOT TARGET gorgeous_precompiled_tests)
    gorgeous_precompiled_header(gorgeous_precompiled_tests HEADERS <gmock/gmock.h> OPTIONS -O0)
    target_link_libraries(gorgeous_precompiled_tests PRIVATE GTest::gmock)
  endif()
  gorgeous_use_precompiled_header(${name} gorgeous_precompiled_tests)
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60
                       PROPERTIES TIMEOUT 600 LABELS "${name}")
endfunction()
