#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/http/request.h"
#include "coordinator/frontend/rest/json_reader.h"
#include "coordinator/frontend/rest/replies.h"
#include "gen/gorgeous_types.h"

// From HTTP requests to the API's requests. Only the form is checked here: keys, types and the
// sizes that bound memory. Whether the values make sense is for the service to say.
namespace gorgeous::coordinator::rest {

// The three parts of an HTTP request that carry arguments: its path, its query and its JSON body.
// As with JsonReader, the first error is kept, and Finish returns it.
class RequestInput {
 public:
  // Both arguments outlive this. An empty body counts as {}.
  RequestInput(const http::Request& request, ReplyContext& reply_context);

  JsonReader& body() { return body_; }
  // What stands for the placeholder in the route's path, or "" if it has none.
  const std::string& path_value() const { return reply_context_.path_value; }
  // The value of a query parameter, if it was given. Asking for it makes it a known one.
  std::optional<std::string> QueryValue(std::string_view name);
  // Lets any query pass, unread.
  void IgnoreQuery() { query_ = {}; }

  // Takes what the reply will need to know of this request.
  ReplyContext& reply_context() { return reply_context_; }

  // Refuses whatever nobody has read: query parameters, a body's keys, and text after the body.
  Status Finish();

 private:
  std::vector<http::QueryParameter> QueryParameters();

  JsonReader body_;
  std::string_view query_;
  std::vector<std::string_view> known_parameters_;
  ReplyContext& reply_context_;
};

// Each fills one request of the API. openapi.json lists the same keys, which a test confirms.
void Read(RequestInput& in, api::CreateCollectionRequest& request);
void Read(RequestInput& in, api::DescribeCollectionRequest& request);
void Read(RequestInput& in, api::ListCollectionsRequest& request);
void Read(RequestInput& in, api::DropCollectionRequest& request);
void Read(RequestInput& in, api::SetAliasRequest& request);
void Read(RequestInput& in, api::DropAliasRequest& request);
void Read(RequestInput& in, api::UpsertPointsRequest& request);
void Read(RequestInput& in, api::SetPayloadsRequest& request);
void Read(RequestInput& in, api::DeletePointsRequest& request);
void Read(RequestInput& in, api::GetPointsRequest& request);
void Read(RequestInput& in, api::ScrollPointsRequest& request);
void Read(RequestInput& in, api::CountPointsRequest& request);
void Read(RequestInput& in, api::SearchRequest& request);
void Read(RequestInput& in, api::BeginImportRequest& request);
void Read(RequestInput& in, api::ImportBatchRequest& request);
void Read(RequestInput& in, api::FinishImportRequest& request);
void Read(RequestInput& in, api::BeginBackupRequest& request);
void Read(RequestInput& in, api::ReadBackupRequest& request);
void Read(RequestInput& in, api::FinishBackupRequest& request);
void Read(RequestInput& in, api::RebuildRequest& request);
void Read(RequestInput& in, api::ReshardRequest& request);
void Read(RequestInput& in, api::MoveReplicaRequest& request);
void Read(RequestInput& in, api::DrainNodeRequest& request);
void Read(RequestInput& in, api::RebalanceRequest& request);
void Read(RequestInput& in, api::GetJobRequest& request);
void Read(RequestInput& in, api::ListJobsRequest& request);
void Read(RequestInput& in, api::CancelJobRequest& request);
void Read(RequestInput& in, api::ClusterStatusRequest& request);
void Read(RequestInput& in, api::UndrainNodeRequest& request);
void Read(RequestInput& in, api::CheckShardRequest& request);
void Read(RequestInput& in, api::CheckServerRequest& request);
void Read(RequestInput& in, api::PromoteReplicaRequest& request);
void Read(RequestInput& in, api::RecoverCatalogRequest& request);

}  // namespace gorgeous::coordinator::rest
