# Debian's own Python, since python3-thrift is not installed for any other on the PATH.
find_program(SYSTEM_PYTHON python3 HINTS /usr/bin REQUIRED)

# gorgeous_python_test(name [PYTHON program])
# One ctest entry, labelled with its name, for the unittest module <name>.py in this folder.
function(gorgeous_python_test name)
  cmake_parse_arguments(test "" PYTHON "" PYTHON ${SYSTEM_PYTHON} ${ARGN})
  add_test(NAME ${name} COMMAND ${test_PYTHON} -B ${CMAKE_CURRENT_SOURCE_DIR}/${name}.py -v)
  set(environment PYTHONPATH=${PROJECT_SOURCE_DIR} GORGEOUS_BUILD=${CMAKE_BINARY_DIR}
                  THRIFT_COMPILER=${THRIFT_COMPILER})
  set_tests_properties(${name} PROPERTIES ENVIRONMENT "${environment}" LABELS ${name} TIMEOUT 600)
endfunction()
