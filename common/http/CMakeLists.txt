gorgeous_library(gorgeous_http
  SOURCES request.cpp request_reader.cpp response.cpp router.cpp server.cpp
  PUBLIC gorgeous_rpc
  PRIVATE Boost::headers OpenSSL::Crypto)
