#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "common/base/status.h"
#include "common/server/port_options.h"
#include "shard/store/scrub.h"

namespace gorgeous::node {

struct ServerOptions {
  std::string data_folder;
  // Uses the first free subfolder: see DataFolder::LockFirstFree.
  bool share_data_folder = false;
  PortOptions ports;
  std::vector<rpc::Address> coordinators;
  std::string advertise;  // HOST[:PORT] for other servers to dial; where it listens if empty.
  unsigned threads = 0;   // For searches, and for a build. 0 is every core.
  std::uint64_t build_memory_bytes = 0;  // 0 is no limit.
  store::StoreOptions store;
  store::ScrubOptions scrub;
  bool use_io_uring = true;
};

// A shard node, which stores replicas and searches them for the coordinator. It serves from Start
// until it is destroyed, and finishes the calls under way before it goes.
class Server {
 public:
  static Result<std::unique_ptr<Server>> Start(const ServerOptions& options);

  virtual ~Server() = default;
  virtual const rpc::Address& address() const = 0;
};

}  // namespace gorgeous::node
