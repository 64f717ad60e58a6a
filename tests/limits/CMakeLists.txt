include(${PROJECT_SOURCE_DIR}/cmake/python_test.cmake)

foreach(name command http table thrift)
  gorgeous_python_test(${name}_limits_test)
endforeach()
