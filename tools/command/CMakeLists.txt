add_executable(gorgeous
  batches.cpp bench.cpp cluster.cpp collections.cpp command_line.cpp commands.cpp config_flags.cpp
  connection.cpp flags.cpp help.cpp import.cpp interrupt.cpp jobs.cpp main.cpp queries.cpp search.cpp
  search_flags.cpp status.cpp)
target_link_libraries(gorgeous PRIVATE
  gorgeous_api_convert gorgeous_client gorgeous_flags gorgeous_load gorgeous_local_cluster gorgeous_output
  gorgeous_readers PkgConfig::gflags)
# Its loops are in the libraries, so this saves compile time and costs no speed.
target_compile_options(gorgeous PRIVATE -O1)
