# The layers, lowest first. Each may use only those before it, which `tools/lint.sh layers` checks.
add_subdirectory(catalog)
add_subdirectory(membership)
add_subdirectory(placement)
add_subdirectory(query)
add_subdirectory(replication)
add_subdirectory(jobs)
add_subdirectory(election)
add_subdirectory(service)
add_subdirectory(frontend)

gorgeous_program(gorgeous-coordinator COLD
  SOURCES main.cpp
  LIBRARIES gorgeous_frontend gorgeous_server_main)
