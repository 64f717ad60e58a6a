gorgeous_library(gorgeous_local_cluster COLD
  SOURCES local_cluster.cpp server_process.cpp settings.cpp text_file.cpp
  PUBLIC gorgeous_client
  PRIVATE gorgeous_rpc)
