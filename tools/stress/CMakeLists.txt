if(GORGEOUS_TESTS)
  add_library(sync_recorder MODULE sync_recorder.cpp)
  target_include_directories(sync_recorder PRIVATE ${PROJECT_SOURCE_DIR})
  set_target_properties(sync_recorder PROPERTIES
                        LIBRARY_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/stress)
endif()
