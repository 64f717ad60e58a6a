gorgeous_library(gorgeous_jobs COLD
  SOURCES backup_job.cpp backup_source.cpp build_jobs.cpp cluster_build.cpp generation.cpp
          job_calls.cpp jobs.cpp move_jobs.cpp row_splitter.cpp running_job.cpp shuffle.cpp
  PUBLIC gorgeous_replication
  PRIVATE gorgeous_router)
