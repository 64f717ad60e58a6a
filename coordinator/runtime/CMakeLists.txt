gorgeous_library(gorgeous_runtime
  SOURCES environment.cpp future.cpp runtime.cpp signal.cpp thread_runtime.cpp
  PUBLIC gorgeous_rpc)
