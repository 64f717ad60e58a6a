set(venv ${CMAKE_BINARY_DIR}/python-venv)
add_test(NAME python_environment
         COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/make-environment.sh ${SYSTEM_PYTHON} ${venv})
set_tests_properties(python_environment PROPERTIES FIXTURES_SETUP python_package TIMEOUT 600)

foreach(name python_access_test python_api_test python_coordinators_test python_example_test
             python_hits_test python_long_calls_test python_parquet_test python_points_test
             python_recovery_test python_retry_test python_synonyms_test python_timeout_test)
  gorgeous_python_test(${name} PYTHON ${venv}/bin/python)
  set_tests_properties(${name} PROPERTIES FIXTURES_REQUIRED python_package)
endforeach()

gorgeous_python_test(python_install_test)
