#pragma once

#include "coordinator/point_call.h"

// The first step of each call that reads points.
namespace gorgeous::coordinator {

Status GetPoints(const api::GetPointsRequest& request, const PointCallPtr& call);
Status ScrollPoints(const api::ScrollPointsRequest& request, const PointCallPtr& call);
Status CountPoints(const api::CountPointsRequest& request, const PointCallPtr& call);

}  // namespace gorgeous::coordinator
