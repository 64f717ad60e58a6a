gorgeous_library(gorgeous_security COLD
  SOURCES keyring.cpp tls.cpp
  PUBLIC gorgeous_base
  PRIVATE OpenSSL::SSL)
