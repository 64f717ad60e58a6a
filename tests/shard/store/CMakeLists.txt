gorgeous_test(store_test
  SOURCES buffer_test.cpp damage_test.cpp store_fixture.cpp store_test.cpp transfer_test.cpp writes_test.cpp
  LIBRARIES gorgeous_store)
