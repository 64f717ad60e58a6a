gorgeous_library(gorgeous_node
  SOURCES builds.cpp heartbeat.cpp points.cpp reporter.cpp search.cpp search_gather.cpp
          server.cpp
  PUBLIC gorgeous_front gorgeous_store
  PRIVATE gorgeous_api_convert gorgeous_internal_api gorgeous_results)

add_executable(gorgeous-shard main.cpp)
target_link_libraries(gorgeous-shard PRIVATE gorgeous_node gorgeous_server_main)
