gorgeous_library(gorgeous_node
  SOURCES backup_parts.cpp builds.cpp catalog.cpp copies.cpp deletions.cpp disk_meter.cpp
          heartbeat.cpp log.cpp node.cpp points.cpp pools.cpp reporter.cpp scheduling.cpp search.cpp
          search_gather.cpp server.cpp session.cpp snapshots.cpp wire.cpp
  PUBLIC gorgeous_ports gorgeous_shard_idl gorgeous_store
  PRIVATE gorgeous_api_convert gorgeous_results PkgConfig::xxhash)

gorgeous_program(gorgeous-shard COLD SOURCES main.cpp LIBRARIES gorgeous_node gorgeous_server_main)
