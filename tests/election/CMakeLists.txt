include(${PROJECT_SOURCE_DIR}/cmake/python_test.cmake)

gorgeous_test(etcd_store_test
  SOURCES etcd_store_test.cpp relay.cpp ../cluster/process.cpp
  LIBRARIES gorgeous_election)

foreach(name etcd_restore_test etcd_setup_test standby_test takeover_test)
  gorgeous_python_test(${name} PYTHON ${CMAKE_BINARY_DIR}/python-venv/bin/python)
  set_tests_properties(${name} PROPERTIES FIXTURES_REQUIRED python_package)
endforeach()
