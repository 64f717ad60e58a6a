foreach(name stress_model_test stress_network_test stress_power_loss_test stress_run_test)
  gorgeous_python_test(${name} PYTHON ${CMAKE_BINARY_DIR}/python-venv/bin/python)
  set_tests_properties(${name} PROPERTIES FIXTURES_REQUIRED python_package)
endforeach()
