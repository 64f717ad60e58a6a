gorgeous_test(db_test SOURCES db_test.cpp LIBRARIES gorgeous_db)
