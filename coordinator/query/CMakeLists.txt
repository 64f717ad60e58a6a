gorgeous_library(gorgeous_query
  SOURCES admission.cpp gather.cpp replica_chooser.cpp routing.cpp scatter.cpp search_plan.cpp
          searcher.cpp shard_reads.cpp
  PUBLIC gorgeous_membership gorgeous_placement gorgeous_results)
