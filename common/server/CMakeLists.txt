gorgeous_library(gorgeous_ports COLD
  SOURCES ports.cpp
  PUBLIC gorgeous_http gorgeous_rpc
  PRIVATE gorgeous_api_idl gorgeous_process)

# A target of its own, since whatever links it gains the servers' flags.
gorgeous_library(gorgeous_server_main COLD
  SOURCES server_flags.cpp server_main.cpp
  PUBLIC gorgeous_flags gorgeous_ports PkgConfig::gflags
  PRIVATE PkgConfig::glog)
