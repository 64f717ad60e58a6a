# In a unity build g++ takes every source for a header, and so warns of each coroutine whose frame
# holds a lambda.
add_compile_options($<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)

# The layers, lowest first. Each may use only those before it, which `tools/lint.sh layers` checks.
add_subdirectory(runtime)
add_subdirectory(catalog)
add_subdirectory(membership)
add_subdirectory(placement)
add_subdirectory(query)
add_subdirectory(replication)
add_subdirectory(jobs)
add_subdirectory(upkeep)
add_subdirectory(election)
add_subdirectory(service)
add_subdirectory(frontend)

gorgeous_program(gorgeous-coordinator COLD
  SOURCES main.cpp
  LIBRARIES gorgeous_frontend gorgeous_server_main)
