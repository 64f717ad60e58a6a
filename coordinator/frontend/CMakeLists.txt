add_subdirectory(rest)

# The status page's files become string literals.
foreach(kind html css js)
  set(page ${CMAKE_CURRENT_SOURCE_DIR}/web/status.${kind})
  file(READ ${page} text)
  file(CONFIGURE OUTPUT pages/status.${kind}.inc CONTENT "R\"page(@text@)page\"" @ONLY)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${page})
endforeach()

gorgeous_library(gorgeous_frontend COLD
  SOURCES candidate_server.cpp forwarder.cpp front.cpp server.cpp status_page.cpp
          thrift_frontend.cpp
  PUBLIC gorgeous_election gorgeous_ports gorgeous_service
  PRIVATE gorgeous_rest)
target_include_directories(gorgeous_frontend PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
