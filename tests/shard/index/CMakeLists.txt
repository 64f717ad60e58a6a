gorgeous_test(index_test
  SOURCES builder_test.cpp damage_test.cpp engine_test.cpp fixture.cpp format_test.cpp
          hard_data_test.cpp vector_cache_test.cpp
  LIBRARIES gorgeous_index)
target_compile_definitions(index_test PRIVATE GORGEOUS_INDEX_DATA="${CMAKE_CURRENT_SOURCE_DIR}/data")

# These build larger segments and add nothing under the sanitizers.
gorgeous_test(recall_test
  SOURCES build_memory_test.cpp clusters_test.cpp companion_test.cpp filtered_test.cpp fixture.cpp
          merge_test.cpp recall_test.cpp sign_codes_test.cpp unfamiliar_test.cpp
  LIBRARIES gorgeous_index)
