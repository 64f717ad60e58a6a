#pragma once

#include <functional>

#include "coordinator/point_call.h"

// The first step of each call that writes points. Each checks the whole write first, and an error
// names the point.
namespace gorgeous::coordinator {

// Told how many of the write's distinct keys named a point, or 0 for an upsert. It ends the chain.
using Written = std::function<Status(std::int64_t existed)>;

Status WritePoints(const api::UpsertPointsRequest& request, const PointCallPtr& call,
                   Written written);
Status WritePoints(const api::SetPayloadsRequest& request, const PointCallPtr& call,
                   Written written);
Status WritePoints(const api::DeletePointsRequest& request, const PointCallPtr& call,
                   Written written);

}  // namespace gorgeous::coordinator
