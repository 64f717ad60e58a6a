gorgeous_library(gorgeous_jobs COLD
  SOURCES backup_job.cpp backup_source.cpp build_jobs.cpp changed_keys.cpp cluster_build.cpp
          generation.cpp imported_keys.cpp job_calls.cpp jobs.cpp move_jobs.cpp
          replica_count_job.cpp row_splitter.cpp running_job.cpp shuffle.cpp
  PUBLIC gorgeous_replication
  PRIVATE gorgeous_router PkgConfig::xxhash)
