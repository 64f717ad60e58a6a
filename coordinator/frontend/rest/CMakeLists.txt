# openapi.json becomes a string literal.
file(READ openapi.json text)
file(CONFIGURE OUTPUT pages/openapi.json.inc CONTENT "R\"openapi(@text@)openapi\"" @ONLY)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS openapi.json)

gorgeous_library(gorgeous_rest COLD
  SOURCES json_reader.cpp replies.cpp requests.cpp rest_api.cpp routes.cpp
  PUBLIC gorgeous_api_idl gorgeous_http gorgeous_process
  PRIVATE gorgeous_api_convert gorgeous_service)
target_include_directories(gorgeous_rest PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
# Reading numbers is the only work here that takes time, so that source alone is optimised fully.
if(TARGET gorgeous_precompiled_cold)
  set_source_files_properties(json_reader.cpp PROPERTIES COMPILE_OPTIONS -O2
                              SKIP_PRECOMPILE_HEADERS ON SKIP_UNITY_BUILD_INCLUSION ON)
endif()
