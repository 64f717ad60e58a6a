set(generated ${CMAKE_CURRENT_BINARY_DIR}/gen)

# Generates the code and compiles nothing, for tools that need only the headers.
add_custom_target(gorgeous_generated)

# thrift_generate(stem [SERVICES ...] [INCLUDES stems...])
# Headers are included as "gen/<stem>_types.h" and "gen/<Service>.h".
function(thrift_generate stem)
  cmake_parse_arguments(ARG "" "" "SERVICES;INCLUDES" ${ARGN})
  set(stems ${stem}_types ${ARG_SERVICES})
  list(TRANSFORM stems PREPEND ${generated}/)
  list(TRANSFORM stems APPEND .cpp OUTPUT_VARIABLE sources)
  list(TRANSFORM stems APPEND .h OUTPUT_VARIABLE headers)
  list(TRANSFORM ARG_INCLUDES APPEND .thrift)
  add_custom_command(
    OUTPUT ${sources} ${headers}
    COMMAND ${CMAKE_COMMAND} -E make_directory ${generated}
    COMMAND ${THRIFT_COMPILER} --gen cpp:moveable_types,no_skeleton -out ${generated}
            ${CMAKE_CURRENT_SOURCE_DIR}/${stem}.thrift
    DEPENDS ${stem}.thrift ${ARG_INCLUDES}
    COMMENT "Generating C++ from ${stem}.thrift")
  add_custom_target(gorgeous_${stem}_generate DEPENDS ${sources} ${headers})
  add_dependencies(gorgeous_generated gorgeous_${stem}_generate)
endfunction()

# thrift_library(name stem source [COLD] [PUBLIC libraries...])
# Compiles one of the sources that were generated from <stem>.thrift. A name that ends in _idl
# tells tools/lint.sh that the code is not ours.
function(thrift_library name stem source)
  gorgeous_library(${name} SOURCES ${generated}/${source} ${ARGN})
  add_dependencies(${name} gorgeous_${stem}_generate)
  target_include_directories(${name} SYSTEM PUBLIC ${CMAKE_CURRENT_BINARY_DIR})
  target_link_libraries(${name} PUBLIC PkgConfig::thrift Boost::headers)
  # Generated readers cast any number from the wire to an enum.
  target_compile_options(${name} PRIVATE -w -fno-sanitize=enum)
endfunction()

thrift_generate(gorgeous SERVICES Gorgeous)
thrift_library(gorgeous_api_idl gorgeous gorgeous_types.cpp)
# The generated client. The servers code their calls with common/rpc instead.
thrift_library(gorgeous_service_idl gorgeous Gorgeous.cpp COLD PUBLIC gorgeous_api_idl)
# The name under which other CMake projects link both.
add_library(gorgeous_api INTERFACE)
target_link_libraries(gorgeous_api INTERFACE gorgeous_service_idl)

thrift_generate(catalog_records)
thrift_library(gorgeous_catalog_records_idl catalog_records catalog_records_types.cpp COLD)

thrift_generate(shard INCLUDES gorgeous)
thrift_library(gorgeous_shard_idl shard shard_types.cpp PUBLIC gorgeous_api_idl)

thrift_generate(standby INCLUDES gorgeous)
thrift_library(gorgeous_standby_idl standby standby_types.cpp COLD PUBLIC gorgeous_api_idl)

thrift_generate(node_records)
thrift_library(gorgeous_node_records_idl node_records node_records_types.cpp COLD)

gorgeous_library(gorgeous_api_convert
  SOURCES api_json.cpp convert.cpp packed_results.cpp request_checks.cpp vectors.cpp
  PUBLIC gorgeous_api_idl gorgeous_points gorgeous_vector)

gorgeous_library(gorgeous_tagged_record COLD SOURCES tagged_record.cpp PUBLIC gorgeous_rpc)

add_subdirectory(client)
