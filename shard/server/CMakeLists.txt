gorgeous_library(gorgeous_node
  SOURCES backup_parts.cpp builds.cpp copies.cpp heartbeat.cpp log.cpp node.cpp points.cpp
          reporter.cpp search.cpp search_gather.cpp server.cpp snapshots.cpp wire.cpp
  PUBLIC gorgeous_front gorgeous_internal_api gorgeous_store
  PRIVATE gorgeous_api_convert gorgeous_results PkgConfig::xxhash)

add_executable(gorgeous-shard main.cpp)
target_link_libraries(gorgeous-shard PRIVATE gorgeous_node gorgeous_server_main)
