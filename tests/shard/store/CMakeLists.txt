gorgeous_test(store_test
  SOURCES damage_test.cpp memtable_test.cpp merge_policy_test.cpp overlays_test.cpp
          records_test.cpp scheduling_test.cpp store_fixture.cpp store_test.cpp transfer_test.cpp
          upgrade_test.cpp writes_test.cpp
  LIBRARIES gorgeous_store)
