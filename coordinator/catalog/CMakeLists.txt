gorgeous_library(gorgeous_catalog COLD
  SOURCES catalog.cpp catalog_copy.cpp catalog_edit.cpp catalog_feed.cpp cluster_view.cpp
          collection_edits.cpp history.cpp job_edits.cpp local_catalog_store.cpp node_edits.cpp
          record_codec.cpp records.cpp records_v1.cpp rollback_edits.cpp router_store.cpp
          undoing_writer.cpp
  PUBLIC gorgeous_db gorgeous_points gorgeous_runtime
  PRIVATE gorgeous_catalog_records_idl gorgeous_tagged_record)
