# As in coordinator/CMakeLists.txt.
add_compile_options($<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)

gorgeous_program(gorgeous-simulation COLD
  SOURCES coordinator.cpp faults.cpp link.cpp main.cpp model.cpp network.cpp node.cpp
          operator.cpp scheduler.cpp simulation.cpp workload.cpp world.cpp
  LIBRARIES gorgeous_router gorgeous_service PkgConfig::gflags PkgConfig::glog)
set_target_properties(gorgeous-simulation PROPERTIES
                      RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/tests/bin)

if(GORGEOUS_SANITIZE)
  set(seeds 50)
else()
  set(seeds 600)
endif()
add_test(NAME simulation COMMAND gorgeous-simulation --seeds ${seeds})
set_tests_properties(simulation PROPERTIES TIMEOUT 600 LABELS gorgeous-simulation)
