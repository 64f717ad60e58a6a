#include "tools/command/search_flags.h"

#include <cmath>
#include <limits>

#include "common/vector/hit.h"
#include "thrift/api_limits.h"
#include "tools/command/flags.h"
#include "tools/command/request_flags.h"

namespace gorgeous::command {
namespace {

Result<api::SearchRequest> RequestWithoutEffort(const std::string& collection) {
  ASSIGN_OR_RETURN(auto request,
                   FilteredRequestFromFlags<api::SearchRequest>(collection, kMaxSearchTimeoutMs));
  RETURN_IF_ERROR(CheckRange("k", FLAGS_k, 1, kMaxK));
  request.__set_k(FLAGS_k);
  if (FLAGS_estimate_distances) request.__set_estimate_distances(true);
  if (FLAGS_allow_partial) request.__set_allow_partial(true);
  if (Given("offset")) {
    RETURN_IF_ERROR(CheckRange("offset", FLAGS_offset, 0, kMaxK - FLAGS_k));
    request.__set_offset(FLAGS_offset);
  }
  if (Given("max-distance")) {
    if (std::isnan(FLAGS_max_distance)) {
      return Status(Code::kInvalidArgument, "--max-distance must be a number");
    }
    // Round to float32 as distances are, so that a printed distance still admits its own hit.
    request.__set_max_distance(static_cast<float>(FLAGS_max_distance));
  }
  if (Given("limit")) {
    RETURN_IF_ERROR(CheckRange("limit", FLAGS_limit, 1, std::numeric_limits<std::int64_t>::max()));
  }
  return request;
}

}  // namespace

Result<std::vector<api::SearchRequest>> SearchesFromFlags(const std::string& collection) {
  if (int{Given("recall")} + int{Given("queue-size")} + int{FLAGS_exact} > 1) {
    return Status(Code::kInvalidArgument, "give only one of --recall, --queue-size and --exact");
  }
  ASSIGN_OR_RETURN(const api::SearchRequest plain, RequestWithoutEffort(collection));
  std::vector<api::SearchRequest> requests;
  if (Given("recall")) {
    for (const std::string_view item : Split(FLAGS_recall, ',')) {
      ASSIGN_OR_RETURN(const double recall, ParseNumber<double>("recall", item));
      if (!(recall > 0 && recall <= 1)) {
        return Error(Code::kInvalidArgument, "{} is {}, but must be above 0 and at most 1",
                     OriginOf("recall"), item);
      }
      requests.emplace_back(plain).__set_target_recall(recall);
    }
  } else if (Given("queue-size")) {
    for (const std::string_view item : Split(FLAGS_queue_size, ',')) {
      ASSIGN_OR_RETURN(const std::int64_t size, ParseNumber<std::int64_t>("queue-size", item));
      RETURN_IF_ERROR(CheckRange("queue-size", size, 1, kMaxQueueSize));
      requests.emplace_back(plain).__set_queue_size(size);
    }
  } else {
    requests.push_back(plain);
    if (FLAGS_exact) requests.back().__set_exact(true);
  }
  return requests;
}

}  // namespace gorgeous::command
