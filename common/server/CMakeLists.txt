gorgeous_library(gorgeous_front
  SOURCES front.cpp
  PUBLIC gorgeous_http gorgeous_rpc
  PRIVATE gorgeous_api gorgeous_process)

# Apart, since it defines flags.
gorgeous_library(gorgeous_server_main
  SOURCES server_flags.cpp server_main.cpp
  PUBLIC gorgeous_flags gorgeous_front PkgConfig::gflags
  PRIVATE PkgConfig::glog)
