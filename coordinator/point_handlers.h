#pragma once

#include "common/metrics/metrics.h"
#include "coordinator/point_call.h"

namespace gorgeous::coordinator {

// The methods of thrift/gorgeous.thrift that write and read points. Writes and reads are admitted
// apart, so that writers who wait for indexing cannot shut readers out. Thread-safe.
class PointHandlers {
 public:
  // `max_calls` holds for writes and for reads. Large batches are checked on `threads` threads.
  PointHandlers(NodeCalls& nodes, Lanes& lanes, std::size_t max_calls, unsigned threads,
                Metrics& metrics);

  void AddTo(rpc::Service& service);

  std::size_t writes_under_way() const { return writes_.calls(); }
  std::size_t reads_under_way() const { return reads_.calls(); }

  // Finishes the work that waits for a thread, and refuses more.
  void Stop() { pool_.Stop(); }

 private:
  // first_step(const Request&, const PointCallPtr&) returns a Status.
  template <typename Request, typename Step>
  void Add(rpc::Service& service, const char* name, Role needed, Step first_step);
  template <typename Request, typename Step>
  Status Begin(Request request, const rpc::Call& call, Admission& admission, Step first_step);

  NodeCalls& nodes_;
  Lanes& lanes_;
  Admission writes_;
  Admission reads_;
  const Counter written_;
  const Counter deleted_;
  WorkerPool pool_;
};

}  // namespace gorgeous::coordinator
