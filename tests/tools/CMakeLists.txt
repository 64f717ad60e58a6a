include(${PROJECT_SOURCE_DIR}/cmake/python_test.cmake)

gorgeous_test(tools_test
  SOURCES json_lines_test.cpp output_test.cpp readers_test.cpp scoring_test.cpp
  LIBRARIES gorgeous_load gorgeous_output gorgeous_readers ZLIB::ZLIB)

foreach(name check_command cluster_commands data_commands placement_commands point_commands
             usage)
  gorgeous_python_test(${name}_test)
endforeach()
