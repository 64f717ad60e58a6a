#pragma once

#include "coordinator/node_calls.h"

// A client's write as one request for each node that it touches. Each checks the whole write
// first, and an error names the point.
namespace gorgeous::coordinator {

using NodeWrites = ByNode<internal::WritePointsRequest>;

Result<NodeWrites> WritesOf(const Collection& collection, const api::UpsertPointsRequest& request);
Result<NodeWrites> WritesOf(const Collection& collection, const api::SetPayloadsRequest& request);
Result<NodeWrites> WritesOf(const Collection& collection, const api::DeletePointsRequest& request);

}  // namespace gorgeous::coordinator
