# gorgeous_library(name SOURCES ... [PUBLIC libraries...] [PRIVATE libraries...])
# Headers are included by their path from the top of the repository.
function(gorgeous_library name)
  cmake_parse_arguments(ARG "" "" "SOURCES;PUBLIC;PRIVATE" ${ARGN})
  add_library(${name} STATIC ${ARG_SOURCES})
  target_include_directories(${name} PUBLIC ${PROJECT_SOURCE_DIR})
  target_compile_features(${name} PUBLIC cxx_std_20)
  target_link_libraries(${name} PUBLIC ${ARG_PUBLIC} PRIVATE ${ARG_PRIVATE})
endfunction()

# gorgeous_hot_code(name [options...])
# For a target whose loops take the time. Loops that a sanitizer checks gain nothing from `options`.
function(gorgeous_hot_code name)
  if(NOT GORGEOUS_SANITIZE)
    target_compile_options(${name} PRIVATE ${ARGN})
  elseif(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
    target_compile_options(${name} PRIVATE -O1 --param=asan-instrumentation-with-call-threshold=7000)
  endif()
endfunction()

# For a target whose loops are in other libraries: it compiles sooner, and runs no slower.
function(gorgeous_cold_code name)
  if(NOT GORGEOUS_SANITIZE)
    target_compile_options(${name} PRIVATE -O1)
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
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60
                       PROPERTIES TIMEOUT 600 LABELS "${name}")
endfunction()
