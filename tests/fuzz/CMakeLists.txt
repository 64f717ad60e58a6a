# fuzz_target(name libraries...)
# Adds <name>.cpp to fuzz_test and, with GORGEOUS_FUZZ, makes the program fuzz_<name> of it.
function(fuzz_target name)
  target_sources(fuzz_test PRIVATE ${name}.cpp)
  target_link_libraries(fuzz_test PRIVATE ${ARGN})
  if(GORGEOUS_FUZZ)
    add_executable(fuzz_${name} ${name}.cpp libfuzzer.cpp)
    target_link_libraries(fuzz_${name} PRIVATE ${ARGN} gorgeous_test_support)
    target_compile_definitions(fuzz_${name} PRIVATE FUZZ_TARGET=${name})
    target_link_options(fuzz_${name} PRIVATE -fsanitize=fuzzer)
  endif()
endfunction()

gorgeous_test(fuzz_test SOURCES mutation_test.cpp)

fuzz_target(backup gorgeous_backup gorgeous_db PkgConfig::xxhash)
fuzz_target(frames gorgeous_api_convert gorgeous_shard_idl gorgeous_rpc)
fuzz_target(http gorgeous_rest nlohmann_json::nlohmann_json)
fuzz_target(point_files gorgeous_segment PkgConfig::xxhash)
fuzz_target(readers gorgeous_points gorgeous_readers ZLIB::ZLIB)
fuzz_target(records gorgeous_api_convert gorgeous_election gorgeous_results gorgeous_router
            gorgeous_service gorgeous_store PkgConfig::xxhash)
fuzz_target(segment gorgeous_index PkgConfig::xxhash)
fuzz_target(text gorgeous_rpc gorgeous_segment nlohmann_json::nlohmann_json)
