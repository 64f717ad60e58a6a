gorgeous_library(gorgeous_http
  SOURCES response.cpp router.cpp server.cpp
  PUBLIC gorgeous_rpc
  PRIVATE Boost::headers OpenSSL::Crypto)
