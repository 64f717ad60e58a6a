include(${PROJECT_SOURCE_DIR}/cmake/python_test.cmake)

foreach(name access damage disk_use full_disk http open_files overload startup status_page tls upgrade)
  gorgeous_python_test(${name}_test)
endforeach()
# It mostly waits, and for long, so it starts first.
set_tests_properties(damage_test PROPERTIES COST 100)
