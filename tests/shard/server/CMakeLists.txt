gorgeous_test(node_test
  SOURCES activation_test.cpp catalog_copy_test.cpp isolation_test.cpp node_fixture.cpp
          reporter_test.cpp session_test.cpp set_aside_test.cpp
  LIBRARIES gorgeous_node gorgeous_raw_connection gorgeous_results PkgConfig::xxhash)
