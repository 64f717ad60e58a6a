include(${PROJECT_SOURCE_DIR}/cmake/python_test.cmake)

gorgeous_python_test(release_test)
