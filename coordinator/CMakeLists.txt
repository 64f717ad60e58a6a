gorgeous_library(gorgeous_coordinator
  SOURCES api_handlers.cpp catalog.cpp catalog_store.cpp cluster_build.cpp config.cpp describe.cpp
          job_work.cpp jobs.cpp nodes.cpp partition.cpp records.cpp row_splitter.cpp running_job.cpp
          search.cpp server.cpp
  PUBLIC gorgeous_db gorgeous_internal_api gorgeous_process gorgeous_rpc
  PRIVATE gorgeous_api_convert gorgeous_results)

add_executable(gorgeous-coordinator main.cpp)
target_link_libraries(gorgeous-coordinator PRIVATE gorgeous_coordinator PkgConfig::gflags)
