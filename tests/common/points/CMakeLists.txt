gorgeous_test(points_test
  SOURCES filter_test.cpp payload_columns_test.cpp payload_test.cpp random_filters_test.cpp
          row_set_test.cpp
  LIBRARIES gorgeous_points nlohmann_json::nlohmann_json)
