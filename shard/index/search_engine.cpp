#include "shard/index/search_engine.h"

#include <algorithm>
#include <future>

#include "common/base/background.h"
#include "common/base/parallel.h"
#include "shard/index/search/scan_pool.h"
#include "shard/index/search/worker.h"

namespace gorgeous {
namespace {

// Returns the effort of a search by codes, or nothing if the search must scan every vector.
std::optional<Effort> EffortFor(const SegmentData& data, const SearchOptions& options) {
  if (options.exact || !data.has_codes()) return {};
  if (!data.has_graph()) return CodeScan::EffortWithoutGraph(options);
  const bool estimates = options.estimate_distances && !data.ids.empty();
  if (options.queue_size > 0)
    return data.efforts.ForQueueSize(estimates, options.k, options.queue_size);
  std::optional<Effort> effort =
      data.efforts.ForRecall(estimates, options.k, options.target_recall);
  if (!effort || options.factors.familiar == 1) return effort;
  // On easy data the queue is shorter than k, and several times that would still be too short.
  const double added =
      (options.factors.familiar - 1) * std::max(1.0, 1.0 * options.k / effort->queue_size);
  return effort->Scaled(1 + added);
}

bool Fits(const SearchTask& task, const Companion& companion) {
  const Segment& segment = *companion.segment;
  return CanAccompany(*task.segment, segment, task.options) &&
         (!companion.eligible || companion.eligible->size() == segment.info().rows) &&
         (!companion.overlay || companion.overlay->IsOver(*task.segment));
}

Status Validate(const SearchTask& task) {
  const SearchOptions& options = task.options;
  if (options.k > kMaxK) {
    return Error(Code::kLimitExceeded, "k is {}, past the limit of {}", options.k, kMaxK);
  }
  if (options.queue_size > kMaxQueueSize) {
    return Error(Code::kLimitExceeded, "the queue size is {}, past the limit of {}",
                 options.queue_size, kMaxQueueSize);
  }
  if (options.k == 0 || options.tuning.beam_width == 0) {
    return Error(Code::kInvalidArgument, "k and the beam width must be at least 1");
  }
  if (!(options.target_recall > 0 && options.target_recall <= 1)) {
    return Error(Code::kInvalidArgument,
                 "the target recall is {}, but must be above 0 and at most 1",
                 options.target_recall);
  }
  if (!options.factors.IsValid())
    return {Code::kInvalidArgument, "an effort factor is past its limit"};
  const std::uint32_t dimension = task.segment->info().space.dimension;
  if (task.queries.empty() || task.queries.size() % dimension != 0) {
    return Error(Code::kInvalidArgument, "{} values are not whole queries of dimension {}",
                 task.queries.size(), dimension);
  }
  if ((options.eligible && options.eligible->size() != task.segment->info().rows) ||
      (!task.bounds.empty() && task.bounds.size() * dimension != task.queries.size())) {
    return Error(Code::kInvalidArgument, "the eligible rows or the bounds do not fit the search");
  }
  if (task.companions.size() > Companion::kMaxPerTask ||
      !std::ranges::all_of(task.companions, std::bind_front(Fits, std::cref(task)))) {
    return Error(Code::kInvalidArgument, "the companions do not fit the search");
  }
  return {};
}

}  // namespace

bool SearchesByCodes(const Segment& segment, const SearchOptions& options) {
  return EffortFor(segment.data(), options).has_value();
}

bool CanAccompany(const Segment& leader, const Segment& segment, const SearchOptions& options) {
  return segment.info().graph_degree == 0 &&
         segment.quantizer_identity() == leader.quantizer_identity() &&
         SearchesByCodes(segment, options) && SearchesByCodes(leader, options);
}

std::shared_ptr<SharedPreparation[]> SharePreparation(const Segment& segment, std::size_t queries) {
  constexpr std::size_t kMaxSharedBytes = 512 << 10;
  const Quantizer* quantizer = segment.data().quantizer.get();
  if (quantizer == nullptr) return nullptr;
  // Product codes need a table of 256 floats for each byte, and others a few copies of the query.
  const std::size_t bytes_each = quantizer->kind() == QuantizerKind::kProduct
                                     ? quantizer->code_bytes() * 256 * sizeof(float)
                                     : segment.info().space.dimension * 4 * sizeof(float);
  if (queries * (sizeof(SharedPreparation) + bytes_each) > kMaxSharedBytes) return nullptr;
  return std::make_unique<SharedPreparation[]>(queries);
}

class SearchEngine::Impl {
 public:
  Impl(const EngineOptions& options, unsigned threads)
      : cheap_(options, threads, Cost::kCheap), costly_(options, threads, Cost::kCostly) {
    if (!options.use_io_uring) fallback_reason_ = "io_uring is turned off";
    for (const Cost cost : {Cost::kCheap, Cost::kCostly}) {
      for (unsigned i = 0; i < threads; ++i) StartWorker(options, cost);
    }
  }

  ~Impl() {
    // A task's `done` may submit another, to any of the pools, so all stop before any is destroyed.
    cheap_.queue.Close();
    costly_.queue.Close();
    workers_.clear();
    cheap_.scans.Stop();
    costly_.scans.Stop();
  }

  void Submit(SearchTask task) {
    if (const Status status = Validate(task); !status.ok()) return task.done(status);
    const SegmentData& data = task.segment->data();
    const std::optional<Effort> effort = EffortFor(data, task.options);
    Tier& tier = TierOf(!effort && data.has_codes() ? Cost::kCostly : task.cost);
    if (!effort) return tier.scans.Submit(std::move(task));
    const auto batch = std::make_shared<QueryBatch>(std::move(task), *effort);
    if (const Status status = tier.queue.Push(batch); !status.ok()) batch->task().done(status);
  }

  std::size_t waiting_queries() const { return cheap_.queue.size() + costly_.queue.size(); }
  const std::string& fallback_reason() const { return fallback_reason_; }

 private:
  // The queues for tasks of one cost.
  struct Tier {
    Tier(const EngineOptions& options, unsigned threads, Cost cost)
        : queue(options.max_waiting_queries), scans(threads, cost) {}

    QueryQueue queue;
    ScanPool scans;
  };

  Tier& TierOf(Cost cost) { return cost == Cost::kCheap ? cheap_ : costly_; }

  void StartWorker(const EngineOptions& options, Cost cost) {
    std::promise<void> promise;
    std::future<void> ready = promise.get_future();
    workers_.emplace_back([this, &options, cost, promise = std::move(promise)]() mutable {
      if (cost == Cost::kCostly) MarkCostlyThread();
      const auto worker = std::make_unique<SearchWorker>(TierOf(cost).queue, MakeReader(options));
      promise.set_value();
      MarkSearchThread();
      worker->Run();
    });
    ready.wait();
  }

  // Must run on the worker's thread, since only the thread that made an io_uring ring may use it.
  // The constructor starts workers one at a time, so `fallback_reason_` needs no lock.
  std::unique_ptr<BlockReader> MakeReader(const EngineOptions& options) {
    std::unique_ptr<BlockReader> reader;
    if (fallback_reason_.empty()) {
      auto ring = MakeUringReader();
      fallback_reason_ = ring.status().message();
      if (ring.ok()) reader = *std::move(ring);
    }
    if (!reader) reader = MakePreadReader();
    return options.wrap_reader ? options.wrap_reader(std::move(reader)) : std::move(reader);
  }

  std::string fallback_reason_;
  Tier cheap_;
  Tier costly_;
  std::vector<std::jthread> workers_;
};

SearchEngine::SearchEngine(const EngineOptions& options)
    : impl_(std::make_unique<Impl>(options,
                                   options.threads > 0 ? options.threads : AvailableCores())) {}

SearchEngine::~SearchEngine() = default;

void SearchEngine::Submit(SearchTask task) { impl_->Submit(std::move(task)); }

Result<std::vector<QueryResult>> SearchEngine::Search(std::shared_ptr<const Segment> segment,
                                                      std::vector<float> queries,
                                                      const SearchOptions& options) {
  using Answer = Result<std::vector<QueryResult>>;
  const auto promise = std::make_shared<std::promise<Answer>>();
  std::future<Answer> answer = promise->get_future();
  Submit({std::move(segment), std::move(queries), options,
          [promise](Answer results) { promise->set_value(std::move(results)); }});
  return answer.get();
}

std::size_t SearchEngine::waiting_queries() const { return impl_->waiting_queries(); }

const std::string& SearchEngine::fallback_reason() const { return impl_->fallback_reason(); }

}  // namespace gorgeous
