#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "common/process/worker_pool.h"
#include "common/rpc/service.h"
#include "coordinator/admission.h"
#include "coordinator/node_calls.h"

namespace gorgeous::coordinator {

// A client's call that reads or writes points, from its admission to its answer. It runs as a
// chain of steps, one at a time; a step that returns an error answers the call with it.
class PointCall : public std::enable_shared_from_this<PointCall> {
 public:
  PointCall(rpc::Call call, CollectionPtr collection, rpc::Clock::time_point deadline,
            Admission::Place place, const NodeCalls& nodes, WorkerPool& pool)
      : call_(std::move(call)),
        collection_(std::move(collection)),
        deadline_(deadline),
        place_(std::move(place)),
        nodes_(nodes),
        pool_(pool) {}

  const Collection& collection() const { return *collection_; }

  // Runs a step that works through `bytes` of data: at once if that is brief, else in the pool.
  void Run(std::size_t bytes, std::function<Status()> step);

  // The next step, then(Result<std::vector<Reply>>), runs on an event loop.
  template <typename Reply, typename Request, typename Then>
  Status Ask(const char* method, ByNode<Request> requests, Then then) {
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline_ - rpc::Clock::now());
    if (left.count() <= 0) return {Code::kDeadlineExceeded, "the call ran past its deadline"};
    rpc::Clock::time_point deadline = deadline_;
    if constexpr (requires(Request request) { request.timeout_ms; }) {
      for (auto& entry : requests)
        entry.second.timeout_ms = static_cast<std::int32_t>(left.count());
      deadline += kVerdictDelay;
    }
    nodes_.Send<Reply>(
        collection_, method, std::move(requests), deadline,
        [self = shared_from_this(), then = std::move(then)](Result<std::vector<Reply>> replies) {
          self->FailUnlessOk(then(std::move(replies)));
        });
    return {};
  }

  // Ends the chain.
  Status Reply(const rpc::Struct& reply);

 private:
  // A node that knows the deadline gets this long to say why it missed it.
  static constexpr std::chrono::milliseconds kVerdictDelay{250};

  void FailUnlessOk(const Status& status);

  const rpc::Call call_;
  const CollectionPtr collection_;
  const rpc::Clock::time_point deadline_;
  // Given up just before the answer, so that it is free for the client's next call.
  Admission::Place place_;
  const NodeCalls& nodes_;
  WorkerPool& pool_;
};

using PointCallPtr = std::shared_ptr<PointCall>;

}  // namespace gorgeous::coordinator
