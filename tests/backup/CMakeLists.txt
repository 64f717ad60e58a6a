include(${PROJECT_SOURCE_DIR}/cmake/python_test.cmake)

gorgeous_test(backup_format_test
  SOURCES backup_format_test.cpp model_collection.cpp
  LIBRARIES gorgeous_backup PkgConfig::xxhash)

gorgeous_python_test(backup_command_test)
gorgeous_python_test(backup_faults_test)
