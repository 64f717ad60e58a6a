#pragma once

#include <array>
#include <deque>
#include <memory>
#include <vector>

#include "shard/index/io/block_reader.h"
#include "shard/index/search/query_queue.h"
#include "shard/index/search/query_search.h"

namespace gorgeous {

// One thread's loop: it walks the next query while earlier ones wait for their blocks.
class SearchWorker {
 public:
  SearchWorker(QueryQueue& queue, std::unique_ptr<BlockReader> reader);

  // Returns once the queue is closed and every query has been answered.
  void Run();

 private:
  static constexpr std::size_t kMaxActiveQueries = 16;
  // Each submission is a system call and a notice to the device, so reads go in groups while
  // there is other work to do.
  static constexpr std::size_t kSubmitReads = 24;
  static constexpr std::size_t kSubmitQueries = 4;
  static constexpr int kMaxReadAttempts = 4;

  struct ActiveQuery {
    QueryTicket ticket;
    QuerySearch search;
  };

  struct Read {
    ActiveQuery* query = nullptr;
    BlockRequest request;
    int attempts = 0;
  };

  bool Admit(bool wait);
  void Advance(ActiveQuery& query);
  void QueueReads();
  void QueueRead(std::uint32_t tag);
  void Exchange(bool wait);
  void Complete(const ReadCompletion& completion);

  QueryQueue& queue_;
  std::unique_ptr<BlockReader> reader_;
  std::array<ActiveQuery, kMaxActiveQueries> queries_;
  std::vector<ActiveQuery*> idle_queries_;
  std::vector<BlockRequest> requests_;
  std::deque<Read> waiting_reads_;
  std::array<Read, BlockReader::kMaxReads> reads_;  // By tag.
  std::array<LargeArray<std::byte>, BlockReader::kMaxReads> buffers_;
  std::vector<std::uint32_t> idle_tags_;
  std::size_t unsubmitted_reads_ = 0;
  std::vector<ReadCompletion> completions_;
};

}  // namespace gorgeous
