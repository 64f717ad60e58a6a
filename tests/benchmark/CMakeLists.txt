gorgeous_python_test(runbook_test PYTHON ${CMAKE_BINARY_DIR}/python-venv/bin/python)
set_tests_properties(runbook_test PROPERTIES FIXTURES_REQUIRED python_package)
