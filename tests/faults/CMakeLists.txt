include(${PROJECT_SOURCE_DIR}/cmake/python_test.cmake)

foreach(name copied_coordinator copied_node departed_client lost_catalog old_catalog old_node
             overridden_rows promote rolling_restart stalled_node)
  gorgeous_python_test(${name}_test PYTHON ${CMAKE_BINARY_DIR}/python-venv/bin/python)
  set_tests_properties(${name}_test PROPERTIES FIXTURES_REQUIRED python_package)
endforeach()
