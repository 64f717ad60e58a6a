gorgeous_test(node_test SOURCES builds_test.cpp LIBRARIES gorgeous_node)
