gorgeous_library(gorgeous_process
  SOURCES crash_point.cpp data_folder.cpp log.cpp machine.cpp random_id.cpp repair_log.cpp
          worker_pool.cpp
  PUBLIC gorgeous_base
  PRIVATE PkgConfig::glog)
