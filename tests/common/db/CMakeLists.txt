gorgeous_test(db_test SOURCES damage_test.cpp db_test.cpp formats_test.cpp LIBRARIES gorgeous_db)
