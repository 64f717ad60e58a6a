gorgeous_program(gorgeous COLD
  SOURCES
  aliases.cpp backup.cpp batches.cpp bench.cpp bench_truth.cpp check.cpp cluster.cpp collections.cpp
  command_line.cpp commands.cpp config_flags.cpp confirm.cpp connection.cpp export.cpp
  export_files.cpp flags.cpp help.cpp import.cpp import_rows.cpp interrupt.cpp jobs.cpp main.cpp
  placement.cpp point_text.cpp points.cpp queries.cpp read_flags.cpp recovery.cpp request_flags.cpp
  search.cpp search_flags.cpp side_file.cpp status.cpp upsert.cpp write_batch.cpp
  LIBRARIES
  gorgeous_api_convert gorgeous_backup gorgeous_client gorgeous_flags gorgeous_load gorgeous_local_cluster gorgeous_output
  gorgeous_readers PkgConfig::gflags)
add_dependencies(gorgeous gorgeous-hdf5)
