#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "common/process/worker_pool.h"
#include "common/rpc/service.h"
#include "coordinator/admission.h"
#include "coordinator/replication/lane.h"
#include "coordinator/shard_reads.h"

namespace gorgeous::coordinator {

// A client's call that reads or writes points, from its admission to its answer. It runs as a
// chain of steps, one at a time; a step that returns an error answers the call with it.
class PointCall : public std::enable_shared_from_this<PointCall> {
 public:
  PointCall(rpc::Call call, CollectionPtr collection, Clock::time_point deadline,
            Admission::Place place, NodeCalls& nodes, std::shared_ptr<Lane> lane, WorkerPool& pool)
      : call_(std::move(call)),
        collection_(std::move(collection)),
        deadline_(deadline),
        place_(std::move(place)),
        nodes_(nodes),
        lane_(std::move(lane)),
        pool_(pool) {}

  // As it was at the admission. Its shards may have changed since.
  const Collection& collection() const { return *collection_; }

  // Runs a step that works through `bytes` of data: at once if that is brief, else in the pool.
  void Run(std::size_t bytes, std::function<Status()> step);

  // Runs the first step of a read, once no point is moving between shards. None does until the end.
  void RunUnmoved(std::size_t bytes, std::function<Status()> step);

  // Reads the shards that request_for(const Collection&) names, and again if a move or a job takes
  // their replicas away meanwhile. The next step is then(Result<std::vector<Reply>>).
  template <typename Reply, typename RequestFor, typename Then>
  Status Ask(const char* method, RequestFor request_for, Then then) {
    RETURN_IF_ERROR(CheckDeadline());
    ASSIGN_OR_RETURN(const CollectionPtr now, nodes_.catalog().Refresh(*collection_));
    ShardReads<Reply, decltype(request_for(*now))>::Start(
        nodes_, now, method, request_for(*now), deadline_, Patience::kUntilDeadline,
        [self = shared_from_this(), now, method, request_for,
         then](Result<std::vector<Reply>> replies) {
          const bool again = ShouldReadAgain(self->nodes_.catalog(), *now, replies.status());
          self->FailUnlessOk(again ? self->Ask<Reply>(method, request_for, then)
                                   : then(std::move(replies)));
        });
    return {};
  }

  Status Write(PointWrite write, std::function<Status(const Result<std::int64_t>&)> then);

  // Ends the chain.
  Status Reply(const rpc::Struct& reply);

 private:
  Status CheckDeadline() const;
  void FailUnlessOk(const Status& status);

  const rpc::Call call_;
  const CollectionPtr collection_;
  const Clock::time_point deadline_;
  // Given up just before the answer, so that it is free for the client's next call.
  Admission::Place place_;
  Lane::Pass pass_;
  NodeCalls& nodes_;
  const std::shared_ptr<Lane> lane_;
  WorkerPool& pool_;
};

using PointCallPtr = std::shared_ptr<PointCall>;

}  // namespace gorgeous::coordinator
