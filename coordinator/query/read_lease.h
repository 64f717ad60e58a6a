#pragma once

#include "common/base/callback.h"
#include "common/base/clock.h"
#include "common/base/shared_guard.h"
#include "coordinator/catalog/records.h"

namespace gorgeous::coordinator {

// An upsert can make a point migrate to another shard, and for a moment the point is then in both.
// A read by id, a count or a scroll could see it twice, or miss it. While any copy of a ReadLease
// is held, none of the collection's points migrates.
struct ReadLease {
  SharedGuard guard;
};

// Grants leases. The write path implements it, so that reads need not know that path.
class ReadLeases {
 public:
  virtual ~ReadLeases() = default;

  // Calls `granted` at once, unless points are migrating. It gets an error at `deadline`.
  virtual void Acquire(const CollectionPtr& collection, Clock::time_point deadline,
                       Callback<ReadLease> granted) = 0;
};

}  // namespace gorgeous::coordinator
