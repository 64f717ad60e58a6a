gorgeous_library(gorgeous_index
  SOURCES
    borrowed_rows.cpp build.cpp build_overlay.cpp overlay.cpp row_file.cpp search_engine.cpp
    segment.cpp segment_data.cpp
    builder/ball_carving.cpp builder/block_plan.cpp builder/bucket_file.cpp
    builder/build_context.cpp builder/cache_choice.cpp
    builder/calibration.cpp builder/code_trial.cpp builder/exact_neighbours.cpp builder/kept_graph.cpp
    builder/linked_rows.cpp builder/locality.cpp
    builder/partition.cpp builder/planner.cpp builder/point_set.cpp builder/probes.cpp
    builder/row_statistics.cpp builder/sample_queries.cpp builder/segment_writer.cpp
    builder/sorted_rows.cpp builder/vamana.cpp
    builder/cluster_means.cpp builder/clustering.cpp
    format/block.cpp format/header.cpp format/list_codec.cpp format/section.cpp
    io/pread_reader.cpp io/uring_reader.cpp
    quantize/field_widths.cpp quantize/principal_axes.cpp quantize/product_quantizer.cpp
    quantize/quantizer.cpp quantize/random_rotation.cpp quantize/rotated_quantizer.cpp
    quantize/sign_codes.cpp
    resident/cluster_index.cpp resident/graph_cache.cpp resident/id_table.cpp
    resident/vector_cache.cpp search/cluster_scan.cpp
    search/brute_force.cpp search/effort.cpp search/code_scan.cpp search/graph_walk.cpp
    search/query_queue.cpp search/query_search.cpp search/reranker.cpp search/scan_pool.cpp
    search/companion_scan.cpp search/familiarity.cpp search/query.cpp search/worker.cpp
  PUBLIC gorgeous_vector
  PRIVATE gorgeous_process Eigen3::Eigen PkgConfig::uring PkgConfig::xxhash)
# At -O2, g++ leaves most loops over a vector's elements scalar.
gorgeous_hot_code(gorgeous_index -ftree-vectorize)
# The one source that uses Eigen shares little with the rest, and compiles beside it.
set_source_files_properties(quantize/principal_axes.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
