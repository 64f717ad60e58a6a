#pragma once

#include "common/rpc/service.h"
#include "gen/shard_types.h"
#include "shard/store/store.h"

namespace gorgeous::node {

// The methods of thrift/shard.thrift that write and read a replica's log. Thread-safe. Both wait
// for the disk.
class Log {
 public:
  explicit Log(store::Store& store) : store_(store) {}

  Result<internal::AppendReply> Append(internal::AppendRequest& request, const rpc::Call& call);
  Result<internal::ReadLogReply> Read(const internal::ReadLogRequest& request);

 private:
  store::Store& store_;
};

}  // namespace gorgeous::node
