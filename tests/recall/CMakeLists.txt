foreach(name closed_loop_test following_router_test)
  gorgeous_python_test(${name} PYTHON ${CMAKE_BINARY_DIR}/python-venv/bin/python)
  set_tests_properties(${name} PROPERTIES FIXTURES_REQUIRED python_package)
endforeach()
