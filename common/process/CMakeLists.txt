gorgeous_library(gorgeous_process
  SOURCES crash_point.cpp data_folder.cpp log.cpp machine.cpp random_id.cpp server_main.cpp
          worker_pool.cpp
  PUBLIC gorgeous_base
  PRIVATE PkgConfig::gflags PkgConfig::glog)
set_source_files_properties(server_main.cpp PROPERTIES
  COMPILE_DEFINITIONS GORGEOUS_VERSION="${PROJECT_VERSION}")
