#pragma once

#include <array>
#include <deque>
#include <memory>
#include <vector>

#include "shard/index/io/block_reader.h"
#include "shard/index/search/query_queue.h"
#include "shard/index/search/query_search.h"

namespace gorgeous {

// The loop of one search thread. It takes queries from the queue and does the I/O for their
// QuerySearch objects, several at once, so that it computes for one while others wait for blocks.
class SearchWorker {
 public:
  SearchWorker(QueryQueue& queue, std::unique_ptr<BlockReader> reader);

  // Returns once the queue is closed and every query has been answered.
  void Run();

 private:
  static constexpr std::size_t kMaxActiveQueries = 16;
  // Submitting reads costs a system call and a notification to the device. So while there are
  // queries to start, it waits until this many reads are queued or this many queries have started.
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

  bool StartNextQuery(bool wait);
  void Advance(ActiveQuery& query);
  void QueueReads();
  void QueueRead(std::uint32_t tag);
  ReadRequest RequestOf(std::uint32_t tag);
  void SubmitAndPoll(bool wait);
  void Complete(const ReadCompletion& completion);

  QueryQueue& queue_;
  std::unique_ptr<BlockReader> reader_;
  std::array<ActiveQuery, kMaxActiveQueries> queries_;
  std::vector<ActiveQuery*> idle_queries_;
  std::vector<BlockRequest> requests_;
  std::deque<Read> waiting_reads_;  // Those for which no tag is idle yet.
  // A read under way has a tag, which is its index in these two arrays.
  std::array<Read, BlockReader::kMaxReads> reads_;
  std::array<LargeArray<std::byte>, BlockReader::kMaxReads> buffers_;
  std::vector<std::uint32_t> idle_tags_;
  std::size_t unsubmitted_reads_ = 0;
  std::vector<ReadCompletion> completions_;
};

}  // namespace gorgeous
