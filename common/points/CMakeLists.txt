gorgeous_library(gorgeous_points
  SOURCES column.cpp column_cache.cpp field_reader.cpp filter.cpp filter_parser.cpp
          filter_tokens.cpp json_check.cpp json_cursor.cpp paused_scans.cpp payload.cpp
          payload_columns.cpp point_key.cpp text.cpp value_key.cpp
  PUBLIC gorgeous_vector
  PRIVATE nlohmann_json::nlohmann_json)
# g++ vectorises the loops over rows only at this level.
gorgeous_hot_code(gorgeous_points -O3)
