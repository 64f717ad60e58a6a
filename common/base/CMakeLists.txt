gorgeous_library(gorgeous_base
  SOURCES background.cpp byte_size.cpp cgroup.cpp deadline.cpp deferred_work.cpp duration.cpp
          feature_level.cpp file.cpp folder.cpp json_object.cpp open_files.cpp parallel.cpp
          status.cpp strings.cpp version.cpp
  PUBLIC fmt::fmt Threads::Threads
  PRIVATE nlohmann_json::nlohmann_json)
target_compile_definitions(gorgeous_base PRIVATE GORGEOUS_VERSION="${PROJECT_VERSION}")
