gorgeous_library(gorgeous_points
  SOURCES field_reader.cpp filter.cpp filter_parser.cpp filter_tokens.cpp json_check.cpp
          json_cursor.cpp payload.cpp point_key.cpp text.cpp value_key.cpp
  PUBLIC gorgeous_vector
  PRIVATE nlohmann_json::nlohmann_json)
