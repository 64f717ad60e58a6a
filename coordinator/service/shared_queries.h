#pragma once

#include "coordinator/query/activity.h"
#include "gen/standby_types.h"

// Only the active coordinator measures recall, so a standby sends it samples of the queries that it
// serves.
namespace gorgeous::coordinator {

// Empties the standby's samples, and returns as many of their queries as one request should carry.
internal::ShareQueriesRequest DrainSampledQueries(const ClusterView& view, Activities& activities);

// Offers them to the active coordinator's samples. It skips those of dropped collections.
Status OfferSharedQueries(const internal::ShareQueriesRequest& request, const ClusterView& view,
                          Activities& activities);

}  // namespace gorgeous::coordinator
