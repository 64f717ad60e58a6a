gorgeous_library(gorgeous_membership COLD
  SOURCES catalog_copier.cpp catalog_recovery.cpp cluster.cpp follower.cpp heartbeats.cpp
          membership.cpp node_client.cpp node_messages.cpp node_state.cpp refused_nodes.cpp
          replica_deleter.cpp rpc_transport.cpp standbys.cpp stopped_shards.cpp
  PUBLIC gorgeous_api_convert gorgeous_catalog gorgeous_rpc gorgeous_shard_idl gorgeous_standby_idl)
