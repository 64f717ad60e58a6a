gorgeous_library(gorgeous_output
  SOURCES json.cpp progress.cpp table.cpp text.cpp
  PUBLIC gorgeous_base
  PRIVATE nlohmann_json::nlohmann_json)
