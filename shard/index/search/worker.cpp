#include "shard/index/search/worker.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>

#include "common/base/background.h"
#include "common/base/deferred_work.h"

namespace gorgeous {
namespace {

// Whether a read that gave too few bytes, or this -errno, says nothing against the disk. io_uring
// cancels a read, or refuses it for now, when it cannot start a kernel thread for it.
bool IsTransient(int result) {
  return result > 0 || result == -EAGAIN || result == -EINTR || result == -ECANCELED;
}

// Reads on the calling thread. Returns the bytes read, which are too few only at the file's end, or
// -errno.
int ReadBlocking(const ReadRequest& request) {
  ssize_t got = 0;
  do {
    got = pread(request.descriptor, request.buffer, request.size_bytes,
                static_cast<off_t>(request.offset_bytes));
  } while (got < 0 && errno == EINTR);
  return got < 0 ? -errno : static_cast<int>(got);
}

}  // namespace

SearchWorker::SearchWorker(QueryQueue& queue, std::unique_ptr<BlockReader> reader)
    : queue_(queue), reader_(std::move(reader)) {
  for (ActiveQuery& query : queries_) idle_queries_.push_back(&query);
  for (std::uint32_t tag = 0; tag < reads_.size(); ++tag) idle_tags_.push_back(tag);
}

void SearchWorker::Run() {
  std::size_t started_since_submit = 0;
  while (true) {
    const bool idle = idle_queries_.size() == queries_.size();
    const bool started = !idle_queries_.empty() && waiting_reads_.empty() && StartNextQuery(idle);
    if (idle && !started) return;
    if (idle_queries_.size() == queries_.size()) continue;
    // Queries that need no read must not hold back those that do.
    if (!started || unsubmitted_reads_ >= kSubmitReads ||
        ++started_since_submit >= kSubmitQueries) {
      SubmitAndPoll(!started);
      started_since_submit = 0;
    }
  }
}

// Takes a query from the queue and runs it until it needs blocks. Returns false if there was none.
bool SearchWorker::StartNextQuery(bool wait) {
  std::optional<QueryTicket> ticket = queue_.Pop(wait);
  if (!ticket) return false;
  QueryBatch& batch = *ticket->batch;
  if (Status wanted = batch.CheckWanted(); !wanted.ok()) {
    batch.Complete(ticket->index, std::move(wanted));
    return true;
  }
  ActiveQuery& query = *idle_queries_.back();
  idle_queries_.pop_back();
  query.ticket = *std::move(ticket);
  const SearchTask& task = batch.task();
  const std::size_t index = query.ticket.index;
  query.search.Start(task.segment->data(), batch.query(index), task.options, batch.effort(),
                     {.bound = task.bounds.empty() ? HUGE_VALF : task.bounds[index],
                      .preparation = task.preparation ? task.preparation.get() + index : nullptr,
                      .companions = task.companions});
  Advance(query);
  QueueReads();
  return true;
}

// Runs the query until it needs blocks, which join `waiting_reads_`, or until it is answered.
void SearchWorker::Advance(ActiveQuery& query) {
  OfferCore();
  requests_.clear();
  if (query.search.Advance(requests_)) {
    query.ticket.batch->Complete(query.ticket.index, query.search.Finish());
    query.ticket = {};
    idle_queries_.push_back(&query);
    return;
  }
  // The kernel merges reads of adjacent blocks, if they are submitted in order.
  std::ranges::sort(requests_, {}, &BlockRequest::vertex);
  for (const BlockRequest& request : requests_) waiting_reads_.push_back({&query, request});
  if (!requests_.empty()) query.search.Fail(query.ticket.batch->task().options.deadline.Check());
}

void SearchWorker::QueueReads() {
  while (!waiting_reads_.empty() && !idle_tags_.empty()) {
    const std::uint32_t tag = idle_tags_.back();
    idle_tags_.pop_back();
    reads_[tag] = waiting_reads_.front();
    waiting_reads_.pop_front();
    QueueRead(tag);
  }
}

void SearchWorker::QueueRead(std::uint32_t tag) {
  Read& read = reads_[tag];
  const Region& region = *read.request.region;
  if (buffers_[tag].size() < region.block_bytes()) buffers_[tag].resize(region.block_bytes());
  ++read.attempts;
  ++unsubmitted_reads_;
  reader_->Queue(RequestOf(tag));
}

ReadRequest SearchWorker::RequestOf(std::uint32_t tag) {
  const Read& read = reads_[tag];
  const Region& region = *read.request.region;
  return {read.query->search.SegmentOf(read.request).file.descriptor(),
          region.PageOf(read.request.block()) * kPageBytes, buffers_[tag].data(),
          static_cast<std::uint32_t>(region.block_bytes()), tag};
}

void SearchWorker::SubmitAndPoll(bool wait) {
  completions_.clear();
  reader_->SubmitAndPoll(wait, completions_);
  unsubmitted_reads_ = 0;
  DeferredWork together;  // The queries that these blocks complete are answered together.
  for (const ReadCompletion& completion : completions_) Complete(completion);
  QueueReads();
}

// Hands a block to its query, or fails the query. A short or interrupted read is tried again, and
// in the end with pread, which holds up the worker's other queries but needs nothing of the reader.
void SearchWorker::Complete(const ReadCompletion& completion) {
  const Read& read = reads_[completion.tag];
  const Region& region = *read.request.region;
  const auto whole = static_cast<int>(region.block_bytes());
  int result = completion.result;
  if (result != whole && IsTransient(result)) {
    if (result != -ECANCELED && read.attempts < kMaxReadAttempts) return QueueRead(completion.tag);
    result = ReadBlocking(RequestOf(completion.tag));
  }
  if (result == whole) {
    read.query->search.Deliver(read.request, buffers_[completion.tag].data());
  } else {
    const std::string place = fmt::format("page {}", region.PageOf(read.request.block()));
    read.query->search.Abandon(
        read.request, result < 0 ? SystemError(-result, place)
                                 : Error(Code::kCorruption, "{}: the file is cut short", place));
  }
  idle_tags_.push_back(completion.tag);
  Advance(*read.query);
}

}  // namespace gorgeous
