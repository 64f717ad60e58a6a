#pragma once

#include "common/base/deadline.h"
#include "gen/shard_types.h"
#include "shard/store/store.h"

namespace gorgeous::node {

// The methods of thrift/shard.thrift that read points. Thread-safe. Each waits for the disk, and
// gives up at its deadline.
class Points {
 public:
  explicit Points(store::Store& store) : store_(store) {}

  Result<internal::ReadPointsReply> Read(internal::ReadPointsRequest& request,
                                         const Deadline& deadline);
  Result<internal::ListKeysReply> ListKeys(internal::ListKeysRequest& request,
                                           const Deadline& deadline);
  Result<internal::SampleVectorsReply> Sample(internal::SampleVectorsRequest& request,
                                              const Deadline& deadline);
  Result<internal::CountShardsReply> Count(internal::CountShardsRequest& request,
                                           const Deadline& deadline);

 private:
  // Calls `use` with the shard's current view, and adds the shard's number to any error.
  Status WithView(std::int64_t collection, const internal::ShardVersion& shard,
                  const Deadline& deadline,
                  const std::function<Status(const store::View&)>& use) const;

  store::Store& store_;
};

}  // namespace gorgeous::node
