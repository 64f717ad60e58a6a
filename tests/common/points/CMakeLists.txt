gorgeous_test(points_test
  SOURCES filter_test.cpp payload_test.cpp row_set_test.cpp
  LIBRARIES gorgeous_segment nlohmann_json::nlohmann_json)
