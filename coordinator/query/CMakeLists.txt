gorgeous_library(gorgeous_query
  SOURCES activity.cpp admission.cpp gather.cpp query_sample.cpp replica_chooser.cpp rest_gate.cpp
          routing.cpp scatter.cpp search_plan.cpp searcher.cpp shard_reads.cpp
  PUBLIC gorgeous_membership gorgeous_placement gorgeous_results)
