include(${PROJECT_SOURCE_DIR}/cmake/python_test.cmake)

foreach(name bad_input curl idle openapi routes)
  gorgeous_python_test(rest_${name}_test)
endforeach()
# It only sleeps, and for long, so it starts first.
set_tests_properties(rest_idle_test PROPERTIES COST 100)

# The helpers for etcd use the Python package.
gorgeous_python_test(rest_standby_test PYTHON ${CMAKE_BINARY_DIR}/python-venv/bin/python)
set_tests_properties(rest_standby_test PROPERTIES FIXTURES_REQUIRED python_package)

set(venv ${CMAKE_BINARY_DIR}/schemathesis-venv)
add_test(NAME schemathesis_environment
         COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/make-environment.sh ${SYSTEM_PYTHON} ${venv})
set_tests_properties(schemathesis_environment PROPERTIES FIXTURES_SETUP schemathesis TIMEOUT 600)
gorgeous_python_test(rest_schemathesis_test PYTHON ${venv}/bin/python)
set_tests_properties(rest_schemathesis_test PROPERTIES FIXTURES_REQUIRED schemathesis)
