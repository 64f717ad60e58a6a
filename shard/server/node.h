#pragma once

#include <memory>

#include "common/process/data_folder.h"
#include "shard/server/server.h"
#include "shard/store/store.h"

namespace gorgeous::node {

// One run of a node: its store, its ports, and all the threads between them.
class Node {
 public:
  static Result<std::unique_ptr<Node>> Start(const ServerOptions& options, const DataFolder& folder,
                                             store::Handover handover);

  virtual ~Node() = default;
  virtual const rpc::Address& address() const = 0;
  virtual store::Store& store() = 0;
  // Answers what is in hand. From then on no replica is added to the store.
  virtual void Stop() = 0;
};

}  // namespace gorgeous::node
