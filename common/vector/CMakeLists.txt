gorgeous_library(gorgeous_vector
  SOURCES memory_budget.cpp space.cpp
  PUBLIC gorgeous_base)
target_compile_options(gorgeous_vector PRIVATE -O3)
