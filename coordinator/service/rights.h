#pragma once

#include <type_traits>

#include "common/security/keyring.h"
#include "gen/gorgeous_types.h"

namespace gorgeous::coordinator {

template <typename Request, typename... Requests>
inline constexpr bool kIsOneOf = (std::is_same_v<Request, Requests> || ...);

// The role that each call of the service needs. Whatever is not listed as a read needs an admin, so
// a new call is safe by default. The service enforces this on every call; a front end may consult
// it too, to refuse a caller before it spends memory on the request.
template <typename Request>
inline constexpr Role kRoleNeeded =
    kIsOneOf<Request, api::SearchRequest, api::GetPointsRequest, api::ScrollPointsRequest,
             api::CountPointsRequest, api::DescribeCollectionRequest, api::ListCollectionsRequest,
             api::GetJobRequest, api::ListJobsRequest, api::ClusterStatusRequest>
        ? Role::kReader
        : Role::kAdmin;

}  // namespace gorgeous::coordinator
