gorgeous_test(coordinator_test
  SOURCES catalog_test.cpp formats_test.cpp placement_test.cpp routing_test.cpp service_test.cpp
  LIBRARIES gorgeous_router gorgeous_service)

add_subdirectory(router)
