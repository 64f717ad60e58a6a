#pragma once

#include <cstddef>
#include <string>

#include "common/http/response.h"
#include "gen/gorgeous_types.h"

// From the API's replies to JSON, in the shapes that the command prints with --json.
namespace gorgeous::coordinator::rest {

// What a reply's JSON needs to know of its request, which the service has consumed by then.
struct ReplyContext {
  std::string path_value;  // What stood for the placeholder in the route's path.
  JsonObject echo;         // The reply's first members, if it repeats some of the request.
  bool is_batch = false;   // A search gave a list of queries, and so gets a list of results.
};

using Rendered = Result<http::Response>;

// A job's JSON is the whole reply of each call that returns only a job.
Rendered RenderJob(const api::Job& job);
template <typename Reply>
requires requires(Reply reply) { reply.job; }
Rendered Render(const Reply& reply, const ReplyContext& /*context*/) {
  return RenderJob(reply.job);
}

Rendered Render(const api::CreateCollectionReply& reply, const ReplyContext& context);
Rendered Render(const api::DescribeCollectionReply& reply, const ReplyContext& context);
Rendered Render(const api::ListCollectionsReply& reply, const ReplyContext& context);
Rendered Render(const api::DropCollectionReply& reply, const ReplyContext& context);
Rendered Render(const api::SetAliasReply& reply, const ReplyContext& context);
Rendered Render(const api::DropAliasReply& reply, const ReplyContext& context);
Rendered Render(const api::UpsertPointsReply& reply, const ReplyContext& context);
Rendered Render(const api::SetPayloadsReply& reply, const ReplyContext& context);
Rendered Render(const api::DeletePointsReply& reply, const ReplyContext& context);
Rendered Render(const api::GetPointsReply& reply, const ReplyContext& context);
Rendered Render(const api::ScrollPointsReply& reply, const ReplyContext& context);
Rendered Render(const api::CountPointsReply& reply, const ReplyContext& context);
Rendered Render(const api::SearchReply& reply, const ReplyContext& context);
Rendered Render(const api::BeginImportReply& reply, const ReplyContext& context);
Rendered Render(const api::ImportBatchReply& reply, const ReplyContext& context);
Rendered Render(const api::BeginBackupReply& reply, const ReplyContext& context);
Rendered Render(const api::ReadBackupReply& reply, const ReplyContext& context);
Rendered Render(const api::ListJobsReply& reply, const ReplyContext& context);
Rendered Render(const api::ClusterStatusReply& reply, const ReplyContext& context);
Rendered Render(const api::UndrainNodeReply& reply, const ReplyContext& context);
Rendered Render(const api::CheckShardReply& reply, const ReplyContext& context);
Rendered Render(const api::CheckServerReply& reply, const ReplyContext& context);
Rendered Render(const api::PromoteReplicaReply& reply, const ReplyContext& context);
Rendered Render(const api::RecoverCatalogReply& reply, const ReplyContext& context);

// The API has no call that reads aliases: each collection lists its own. These two pick out all
// of them, and the one that the path names.
Rendered RenderAliases(const api::ListCollectionsReply& reply, const ReplyContext& context);
Rendered RenderAlias(const api::ListCollectionsReply& reply, const ReplyContext& context);

// Roughly how long the JSON will be. Only the replies that can be large have an estimate.
std::size_t EstimateJsonBytes(const api::DescribeCollectionReply& reply);
std::size_t EstimateJsonBytes(const api::ListCollectionsReply& reply);
std::size_t EstimateJsonBytes(const api::GetPointsReply& reply);
std::size_t EstimateJsonBytes(const api::ScrollPointsReply& reply);
std::size_t EstimateJsonBytes(const api::SearchReply& reply);
std::size_t EstimateJsonBytes(const api::BeginBackupReply& reply);
std::size_t EstimateJsonBytes(const api::ReadBackupReply& reply);

}  // namespace gorgeous::coordinator::rest
