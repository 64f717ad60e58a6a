gorgeous_library(gorgeous_store
  SOURCES catalog_copy.cpp check.cpp compaction_threads.cpp compactor.cpp contents.cpp
          disk_footprint.cpp identity.cpp manifest.cpp memtable.cpp memory_fit.cpp
          merge_pace.cpp merge_policy.cpp overlays.cpp
          part_builder.cpp records.cpp records_v1.cpp replica.cpp row_table.cpp salvage.cpp
          scalar_quantized_vector.cpp scrub.cpp segment_records.cpp set_aside.cpp
          staging_partition.cpp storage.cpp store.cpp store_health.cpp stored_segment.cpp
          transfer.cpp view.cpp write_log.cpp
  PUBLIC gorgeous_db gorgeous_process gorgeous_segment
  PRIVATE gorgeous_node_records_idl gorgeous_tagged_record PkgConfig::xxhash)
