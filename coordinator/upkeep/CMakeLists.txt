gorgeous_library(gorgeous_upkeep
  SOURCES correction.cpp own_searches.cpp recall_meter.cpp recall_monitor.cpp relocation.cpp
          router_upkeep.cpp
  PUBLIC gorgeous_replication
  PRIVATE gorgeous_router)
