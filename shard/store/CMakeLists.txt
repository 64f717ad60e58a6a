gorgeous_library(gorgeous_store
  SOURCES catalog_copy.cpp check.cpp compaction_threads.cpp contents.cpp disk_footprint.cpp
          identity.cpp manifest.cpp memtable.cpp merge_policy.cpp records.cpp records_v1.cpp
          replica.cpp replica_builds.cpp replica_writes.cpp row_table.cpp row_table_filling.cpp
          salvage.cpp scalar_quantized_vector.cpp scrub.cpp set_aside.cpp staged_rows.cpp
          staging_partition.cpp storage.cpp store.cpp store_health.cpp stored_segment.cpp
          transfer.cpp view.cpp write_log.cpp
  PUBLIC gorgeous_db gorgeous_index gorgeous_points gorgeous_process
  PRIVATE gorgeous_node_records_idl gorgeous_tagged_record PkgConfig::xxhash)
