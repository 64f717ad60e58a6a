gorgeous_library(gorgeous_client
  SOURCES active_finder.cpp channel.cpp client.cpp client_points.cpp collection_pin.cpp
          frame_socket.cpp probe.cpp readers.cpp splitting.cpp time_limit.cpp
  PUBLIC gorgeous_service_idl gorgeous_security
  PRIVATE gorgeous_api_convert gorgeous_rpc OpenSSL::SSL)
