#pragma once

#include "common/rpc/service.h"
#include "gen/shard_types.h"
#include "shard/index/search_engine.h"
#include "shard/store/store.h"

namespace gorgeous::node {

// Hands each segment of the requested shards to the engine, and returns. The engine thread that
// finishes last merges the hits and answers `call`. A shard that fails does not fail the others.
void SearchShards(const store::Store& store, SearchEngine& engine,
                  const internal::SearchShardsRequest& request, const rpc::Call& call);

}  // namespace gorgeous::node
