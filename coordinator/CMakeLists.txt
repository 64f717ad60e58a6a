# The status page's files become string literals.
foreach(kind html css js)
  set(page ${CMAKE_CURRENT_SOURCE_DIR}/web/status.${kind})
  file(READ ${page} text)
  file(CONFIGURE OUTPUT pages/status.${kind}.inc CONTENT "R\"page(@text@)page\"" @ONLY)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${page})
endforeach()

gorgeous_library(gorgeous_coordinator
  SOURCES active.cpp admission.cpp api_handlers.cpp catalog.cpp catalog_jobs.cpp catalog_records.cpp
          catalog_store.cpp check_handlers.cpp check_shard.cpp checks.cpp config.cpp describe.cpp
          jobs/backup_job.cpp jobs/backup_source.cpp jobs/build_jobs.cpp
          jobs/cluster_build.cpp jobs/dealing.cpp jobs/generation.cpp jobs/jobs.cpp
          jobs/move_jobs.cpp jobs/row_splitter.cpp jobs/running_job.cpp node_calls.cpp nodes.cpp
          partition.cpp placement.cpp placement_handlers.cpp point_call.cpp point_handlers.cpp
          point_reads.cpp point_writes.cpp records.cpp replica_chooser.cpp replication/catch_up.cpp
          replication/keeper.cpp replication/lane.cpp replication/point_writer.cpp replication/repair.cpp
          replication/replicated_log.cpp search.cpp search_gather.cpp search_plan.cpp
          search_routes.cpp search_scatter.cpp shard_reads.cpp web/monitor.cpp web/search_route.cpp
  PUBLIC gorgeous_db gorgeous_ports gorgeous_shard_idl gorgeous_points gorgeous_process
  PRIVATE gorgeous_api_convert gorgeous_results gorgeous_router
          nlohmann_json::nlohmann_json PkgConfig::xxhash)
target_include_directories(gorgeous_coordinator PRIVATE ${CMAKE_CURRENT_BINARY_DIR})

add_subdirectory(election)
add_subdirectory(router)

add_executable(gorgeous-coordinator main.cpp)
target_link_libraries(gorgeous-coordinator PRIVATE gorgeous_election gorgeous_server_main)
