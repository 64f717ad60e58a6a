gorgeous_test(segment_test
  SOURCES field_indexes_test.cpp point_file_test.cpp random_filters_test.cpp sorted_table_test.cpp
  LIBRARIES gorgeous_segment nlohmann_json::nlohmann_json)
