#pragma once

#include <memory>

#include "common/process/data_folder.h"
#include "shard/server/server.h"
#include "shard/store/store.h"

namespace gorgeous::node {

// One run of a node: its store, its ports, and all the threads between them. Server replaces it
// with a new one when the database must be reopened or salvaged.
class Node {
 public:
  // Opens the store and starts serving. `handover` is empty unless the last run's database is to be
  // salvaged.
  static Result<std::unique_ptr<Node>> Start(const ServerOptions& options, const DataFolder& folder,
                                             store::Handover handover);

  virtual ~Node() = default;
  virtual const rpc::Address& address() const = 0;
  virtual store::Store& store() = 0;
  // Finishes the calls under way, and takes no more. From then on no replica is added to the store.
  virtual void Stop() = 0;
};

}  // namespace gorgeous::node
