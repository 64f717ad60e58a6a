gorgeous_library(gorgeous_client
  SOURCES channel.cpp client.cpp endpoint.cpp frame_socket.cpp
  PUBLIC gorgeous_api gorgeous_base
  PRIVATE gorgeous_api_convert)
