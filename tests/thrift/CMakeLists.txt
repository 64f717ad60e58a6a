include(${PROJECT_SOURCE_DIR}/cmake/python_test.cmake)

gorgeous_test(client_test SOURCES client_test.cpp LIBRARIES gorgeous_api_convert gorgeous_client)

gorgeous_python_test(stock_clients_test)

add_subdirectory(python)
