# A comma would end the argument of a generator expression.
string(REPLACE "," "+" sanitizers "${GORGEOUS_SANITIZE}")

gorgeous_test(cluster_test
  SOURCES aliases_test.cpp bad_input_test.cpp cluster.cpp jobs_test.cpp lifecycle_test.cpp
          moves_test.cpp packed_results_test.cpp points.cpp points_test.cpp process.cpp
          replicas_test.cpp search_options_test.cpp search_test.cpp similarity_test.cpp traffic.cpp
  LIBRARIES gorgeous_api_convert gorgeous_client gorgeous_raw_connection
            gorgeous_rpc gorgeous_service)
add_dependencies(cluster_test gorgeous-coordinator gorgeous-shard)
target_compile_definitions(cluster_test PRIVATE
  COORDINATOR_PROGRAM="$<TARGET_FILE:gorgeous-coordinator>"
  SHARD_PROGRAM="$<TARGET_FILE:gorgeous-shard>"
  $<$<BOOL:${sanitizers}>:GORGEOUS_SANITIZED>)
