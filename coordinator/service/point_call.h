#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "coordinator/query/shard_reads.h"
#include "coordinator/replication/write_sequencer.h"
#include "coordinator/service/handlers.h"
#include "coordinator/service/point_tools.h"

namespace gorgeous::coordinator {

// A client's call that reads or writes points, from its admission to its answer. Such a call needs
// several exchanges with nodes and holds no thread meanwhile, so it runs as a chain of steps, one
// at a time. A step either starts the next, ends the chain with Answer, or returns an error, which
// answers the call.
class PointCall : public std::enable_shared_from_this<PointCall> {
 public:
  using Step = std::function<Status()>;

  // What the call holds from its admission on.
  struct Ticket {
    CollectionPtr collection;
    CallLimits limits;
    Admission::Permit permit;
  };

  PointCall(const PointTools& tools, Ticket ticket, std::function<void(const Status&)> fail)
      : tools_(tools), ticket_(std::move(ticket)), fail_(std::move(fail)) {}

  // As it was at the admission. Its shards may have changed since.
  const Collection& collection() const { return *ticket_.collection; }

  // Runs a step that works through `bytes` of data: at once if that is brief, and otherwise in a
  // pool, so that the event loop goes on.
  void Run(std::size_t bytes, Step step);

  // Runs the first step of a read, once it has a read lease. It keeps that until its answer.
  void RunUnderReadLease(std::size_t bytes, Step step);

  // Runs the first step of a write that lists points, once none is being relocated. None is until
  // its answer.
  void RunWithPointsAtRest(Step step);

  std::shared_ptr<Activity> activity() const { return tools_.activities.Of(collection()); }

  // Reads the shards that request_for(const Collection&) names, and again if a move or a job takes
  // their replicas away meanwhile. The next step is then(Result<std::vector<Reply>>).
  template <typename RequestFor, typename Then>
  Status Ask(RequestFor request_for, Then then) {
    RETURN_IF_ERROR(CheckDeadline(tools_.cluster.runtime, ticket_.limits.deadline));
    ASSIGN_OR_RETURN(const CollectionPtr now, tools_.cluster.catalog.view()->Refresh(collection()));
    using Reads = ShardReads<decltype(request_for(*now))>;
    Reads::Start(
        tools_.cluster, now, request_for(*now), ticket_.limits,
        [self = shared_from_this(), now, request_for,
         then](Result<std::vector<typename Reads::Reply>> replies) {
          const bool again = ShouldReadAgain(self->tools_.cluster.catalog, *now, replies.status());
          self->FailUnlessOk(again ? self->Ask(request_for, then) : then(std::move(replies)));
        });
    return {};
  }

  // Hands `write` to the collection's sequencer. The next step is `then`, which gets the number of
  // its keys that named a point.
  Status Write(PointWrite write, std::function<Status(const Result<std::int64_t>&)> then);

  // Ends the chain.
  template <typename Reply>
  Status Answer(const Callback<Reply>& done, Reply reply) {
    Release();
    done(std::move(reply));
    return {};
  }

 private:
  // Comes just before the answer, so that the permit is free for the client's next call.
  void Release();
  void FailUnlessOk(const Status& status);

  const PointTools& tools_;
  Ticket ticket_;
  const std::function<void(const Status&)> fail_;
  ReadLease lease_;
  RestGate::Pass points_at_rest_;
};

using PointCallPtr = std::shared_ptr<PointCall>;

}  // namespace gorgeous::coordinator
