#pragma once

#include "common/base/deadline.h"
#include "gen/shard_types.h"
#include "shard/server/session.h"
#include "shard/store/store.h"

namespace gorgeous::node {

// The methods of thrift/shard.thrift that write and read a replica's log. Thread-safe. Both wait
// for the disk.
class Log {
 public:
  Log(store::Store& store, Session& session) : store_(store), session_(session) {}

  Result<internal::AppendReply> Append(internal::AppendRequest& request, const Deadline& deadline);
  Result<internal::ReadLogReply> Read(const internal::ReadLogRequest& request);

 private:
  store::Store& store_;
  Session& session_;
};

}  // namespace gorgeous::node
