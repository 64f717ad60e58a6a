gorgeous_test(store_test SOURCES store_test.cpp LIBRARIES gorgeous_store)
