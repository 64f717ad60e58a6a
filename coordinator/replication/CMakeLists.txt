gorgeous_library(gorgeous_replication
  SOURCES catch_up.cpp point_writer.cpp repair.cpp replica_check.cpp replica_log.cpp
          replica_reconciler.cpp replicated_log.cpp write_sequencer.cpp
  PUBLIC gorgeous_query)
