gorgeous_test(db_test
  SOURCES bulk_write_gate_test.cpp damage_test.cpp db_test.cpp formats_test.cpp
  LIBRARIES gorgeous_db PkgConfig::rocksdb)
