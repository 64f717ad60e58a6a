include(${PROJECT_SOURCE_DIR}/cmake/python_test.cmake)

gorgeous_test(tools_test
  SOURCES json_test.cpp output_test.cpp readers_test.cpp reading.cpp scoring_test.cpp
          tables_test.cpp words_test.cpp
  LIBRARIES gorgeous_load gorgeous_output gorgeous_readers ZLIB::ZLIB)

add_executable(hdf5_fixture hdf5_fixture.cpp)
set_target_properties(hdf5_fixture PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/tests/bin)
target_link_libraries(hdf5_fixture PRIVATE PkgConfig::hdf5)
target_compile_options(hdf5_fixture PRIVATE -O0)

foreach(name check_command cluster_commands data_commands file_commands layers
             placement_commands point_commands synonyms usage)
  gorgeous_python_test(${name}_test)
endforeach()
