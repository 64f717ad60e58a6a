gorgeous_library(gorgeous_raw_connection SOURCES raw_connection.cpp)

gorgeous_test(rpc_test
  SOURCES rpc_test.cpp
  LIBRARIES gorgeous_api_convert gorgeous_process gorgeous_raw_connection gorgeous_rpc
            gorgeous_service_idl)
