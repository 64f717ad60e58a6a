gorgeous_library(gorgeous_service
  SOURCES catalog_queue.cpp check_shard.cpp cluster_handlers.cpp collection_config.cpp
          collection_handlers.cpp components.cpp describe.cpp job_handlers.cpp monitor.cpp
          point_call.cpp point_reads.cpp point_writes.cpp recovery_handlers.cpp roles.cpp
          service.cpp shared_queries.cpp standby.cpp
  PUBLIC gorgeous_jobs gorgeous_upkeep
  PRIVATE gorgeous_router)
