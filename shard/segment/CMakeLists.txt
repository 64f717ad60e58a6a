gorgeous_library(gorgeous_segment
  SOURCES components.cpp external_sorter.cpp field_file.cpp field_file_writer.cpp field_indexes.cpp
          filter_cache.cpp id_filter.cpp paged_file.cpp payload_codec.cpp point_file.cpp
          point_file_writer.cpp postings.cpp segment_builder.cpp sorted_table.cpp staged_rows.cpp
  PUBLIC gorgeous_index gorgeous_points
  PRIVATE gorgeous_process PkgConfig::xxhash PkgConfig::zstd)
