set(generated ${CMAKE_CURRENT_BINARY_DIR}/gen)

# Generates the code and compiles nothing, for tools that need only the headers.
add_custom_target(gorgeous_generated)

# thrift_library(name IDL stem [SERVICES ...] [INCLUDES stems...])
# Headers are included as "gen/<stem>_types.h" and "gen/<Service>.h".
function(thrift_library name)
  cmake_parse_arguments(ARG "" "IDL" "SERVICES;INCLUDES" ${ARGN})
  set(stems ${ARG_IDL}_types ${ARG_SERVICES})
  list(TRANSFORM stems PREPEND ${generated}/)
  list(TRANSFORM stems APPEND .cpp OUTPUT_VARIABLE sources)
  list(TRANSFORM stems APPEND .h OUTPUT_VARIABLE headers)
  list(TRANSFORM ARG_INCLUDES APPEND .thrift)
  add_custom_command(
    OUTPUT ${sources} ${headers}
    COMMAND ${CMAKE_COMMAND} -E make_directory ${generated}
    COMMAND ${THRIFT_COMPILER} --gen cpp:moveable_types,no_skeleton -out ${generated}
            ${CMAKE_CURRENT_SOURCE_DIR}/${ARG_IDL}.thrift
    DEPENDS ${ARG_IDL}.thrift ${ARG_INCLUDES}
    COMMENT "Generating C++ from ${ARG_IDL}.thrift")
  add_custom_target(${name}_generated DEPENDS ${sources} ${headers})
  add_dependencies(gorgeous_generated ${name}_generated)

  add_library(${name} STATIC ${sources})
  add_dependencies(${name} ${name}_generated)
  target_include_directories(${name} SYSTEM PUBLIC ${CMAKE_CURRENT_BINARY_DIR})
  target_link_libraries(${name} PUBLIC PkgConfig::thrift Boost::headers)
  # Generated readers cast any number from the wire to an enum.
  target_compile_options(${name} PRIVATE -w -fno-sanitize=enum)
endfunction()

thrift_library(gorgeous_api IDL gorgeous SERVICES Gorgeous)
# The servers code their calls with common/rpc, so they need no generated service.
thrift_library(gorgeous_internal_api IDL shard INCLUDES gorgeous)
target_link_libraries(gorgeous_internal_api PUBLIC gorgeous_api)
add_dependencies(gorgeous_internal_api gorgeous_api_generated)

gorgeous_library(gorgeous_api_convert
  SOURCES api_json.cpp convert.cpp vectors.cpp
  PUBLIC gorgeous_api gorgeous_points gorgeous_vector)

add_subdirectory(client)
