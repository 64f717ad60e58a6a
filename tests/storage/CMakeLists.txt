foreach(name append_test conversion_test footprint_test young_rows_test)
  gorgeous_python_test(${name} PYTHON ${CMAKE_BINARY_DIR}/python-venv/bin/python)
  set_tests_properties(${name} PROPERTIES FIXTURES_REQUIRED python_package)
endforeach()
