gorgeous_library(gorgeous_rpc
  SOURCES address.cpp codec.cpp event_loop.cpp frame_buffer.cpp frame_client.cpp frame_server.cpp
          link.cpp listener.cpp multiplexed_connection.cpp quote.cpp service.cpp stream.cpp
  PUBLIC gorgeous_base gorgeous_metrics gorgeous_security
  PRIVATE gorgeous_process Boost::headers OpenSSL::SSL PkgConfig::thrift)
# Thrift's readers cast any byte from the wire to an enum, and only then refuse it.
if(GORGEOUS_SANITIZE)
  set_source_files_properties(codec.cpp PROPERTIES COMPILE_OPTIONS -fno-sanitize=enum)
endif()
# A unity build includes each source, so that g++ takes it for a header.
target_compile_options(gorgeous_rpc PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
