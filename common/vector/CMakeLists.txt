gorgeous_library(gorgeous_vector
  SOURCES byte_vector.cpp kernels_plain.cpp kernels_simd.cpp kernels_vnni.cpp kmeans.cpp
          memory_budget.cpp row_set.cpp space.cpp
  PUBLIC gorgeous_base)
target_include_directories(gorgeous_vector SYSTEM PRIVATE ${hwy_INCLUDE_DIRS})
gorgeous_hot_code(gorgeous_vector -O3)
# Highway makes this source include itself, once for each instruction set.
set_source_files_properties(kernels_simd.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
# This one turns off some warnings.
set_source_files_properties(kernels_vnni.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
