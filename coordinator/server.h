#pragma once

#include <chrono>
#include <memory>
#include <string>
#include <vector>

#include "common/base/status.h"
#include "common/server/port_options.h"

namespace gorgeous::coordinator {

inline constexpr std::uint32_t kDefaultMaxSearches = 256;
inline constexpr std::uint32_t kDefaultMaxPointCalls = 512;

struct EtcdOptions {
  std::vector<rpc::Address> members;  // With none, the catalog is in the data folder.
  std::string prefix;                 // Of every key, without a slash at its end.
  TlsContext::Pointer tls;
};

struct ServerOptions {
  std::string data_folder;
  PortOptions ports;
  unsigned threads = 0;  // Event loops. 0 is one for every two cores.
  std::size_t max_searches = kDefaultMaxSearches;
  std::size_t max_point_calls = kDefaultMaxPointCalls;  // For writes, and as many for reads.
  // A node that is away for this long has its replicas made again elsewhere.
  std::chrono::milliseconds replace_after = std::chrono::minutes(10);
  EtcdOptions etcd;
  std::string advertise;  // HOST[:PORT], by which the other coordinators name this one.
};

// A coordinator. It serves from Start until it is destroyed, which first answers what is in hand.
class Server {
 public:
  static Result<std::unique_ptr<Server>> Start(const ServerOptions& options);

  virtual ~Server() = default;
  virtual const rpc::Address& address() const = 0;
};

}  // namespace gorgeous::coordinator
