gorgeous_test(coordinator_test
  SOURCES catalog_test.cpp placement_test.cpp routing_test.cpp
  LIBRARIES gorgeous_coordinator gorgeous_results)

add_subdirectory(router)
