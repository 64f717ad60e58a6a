gorgeous_library(gorgeous_store
  SOURCES buffer.cpp build_room.cpp check.cpp contents.cpp identity.cpp manifest.cpp
          merge_policy.cpp pile.cpp replica.cpp replica_builds.cpp replica_writes.cpp row_table.cpp
          row_table_filling.cpp salvage.cpp scrub.cpp sketch.cpp staged_rows.cpp storage.cpp
          store.cpp store_health.cpp stored_segment.cpp transfer.cpp upkeep.cpp view.cpp
          write_log.cpp
  PUBLIC gorgeous_db gorgeous_index gorgeous_points gorgeous_process
  PRIVATE PkgConfig::xxhash)
