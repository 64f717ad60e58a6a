add_subdirectory(index)
add_subdirectory(segment)
add_subdirectory(store)
add_subdirectory(server)
