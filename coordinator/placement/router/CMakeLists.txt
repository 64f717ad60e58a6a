gorgeous_library(gorgeous_router
  SOURCES calibration.cpp centroid_router.cpp centroid_table.cpp clustering.cpp graph_partition.cpp probes.cpp
          router_builder.cpp router_format.cpp router_model.cpp router_update.cpp
          shard_assignment.cpp
  PUBLIC gorgeous_vector
  PRIVATE PkgConfig::xxhash)
gorgeous_hot_code(gorgeous_router)
# The loops that quantise a query and count votes must be vectorised.
set_source_files_properties(centroid_table.cpp router_model.cpp PROPERTIES COMPILE_OPTIONS -O3)
