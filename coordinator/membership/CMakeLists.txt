gorgeous_library(gorgeous_membership COLD
  SOURCES cluster.cpp heartbeats.cpp membership.cpp node_messages.cpp node_state.cpp
          replica_deleter.cpp rpc_node_client.cpp
  PUBLIC gorgeous_api_convert gorgeous_catalog gorgeous_rpc gorgeous_shard_idl)
