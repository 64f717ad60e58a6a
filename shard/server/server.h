#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "common/base/status.h"
#include "common/rpc/address.h"

namespace gorgeous::node {

struct ServerOptions {
  std::string data_folder;
  rpc::Address listen;  // Port 0 picks a free one.
  rpc::Address coordinator;
  std::string advertise;  // HOST[:PORT] for the coordinator to dial; `listen` if empty.
  unsigned threads = 0;   // For searches, and for a build. 0 is every core.
  std::uint64_t build_memory_bytes = 0;  // 0 is no limit.
  bool use_io_uring = true;
};

// A shard node. It serves from Start until it is destroyed, which first answers what is in hand.
class Server {
 public:
  static Result<std::unique_ptr<Server>> Start(const ServerOptions& options);

  virtual ~Server() = default;
  virtual const rpc::Address& address() const = 0;
};

}  // namespace gorgeous::node
