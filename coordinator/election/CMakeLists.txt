gorgeous_library(gorgeous_election COLD
  SOURCES candidate.cpp election.cpp etcd_catalog_store.cpp etcd_client.cpp etcd_connection.cpp
          etcd_json.cpp etcd_keys.cpp etcd_settings.cpp fenced_writer.cpp folder_catalog.cpp
          move_catalog.cpp
  PUBLIC gorgeous_catalog gorgeous_rpc
  PRIVATE Boost::headers nlohmann_json::nlohmann_json OpenSSL::SSL)
