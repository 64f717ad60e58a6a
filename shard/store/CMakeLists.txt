gorgeous_library(gorgeous_store
  SOURCES id_table.cpp manifest.cpp merge.cpp replica.cpp store.cpp
  PUBLIC gorgeous_db gorgeous_index gorgeous_process)
