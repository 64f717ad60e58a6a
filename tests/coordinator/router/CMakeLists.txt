gorgeous_test(router_test
  SOURCES router_test.cpp
  LIBRARIES gorgeous_router PkgConfig::xxhash)
