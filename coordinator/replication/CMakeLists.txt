gorgeous_library(gorgeous_replication
  SOURCES catch_up.cpp current_replica.cpp lost_nodes.cpp migrations.cpp point_lookup.cpp
          point_writer.cpp promotion.cpp repair.cpp replica_check.cpp replica_log.cpp
          replica_reconciler.cpp replicated_log.cpp shard_map.cpp write_sequencer.cpp
  PUBLIC gorgeous_query)
