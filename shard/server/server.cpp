#include "shard/server/server.h"

#include <unistd.h>

#include <array>
#include <cstring>

#include "common/base/byte_size.h"
#include "common/base/parallel.h"
#include "common/process/data_folder.h"
#include "common/process/log.h"
#include "common/process/machine.h"
#include "common/process/random_id.h"
#include "common/server/front.h"
#include "shard/server/heartbeat.h"
#include "shard/server/points.h"
#include "shard/server/search.h"
#include "shard/store/upkeep.h"
#include "thrift/convert.h"
#include "thrift/shard_limits.h"

namespace gorgeous::node {
namespace {

// An event loop decodes a query in a small part of the time that the engine takes to answer it.
constexpr unsigned kSearchThreadsPerLoop = 4;
constexpr unsigned kStagingThreads = 2;
constexpr unsigned kControlThreads = 4;
constexpr std::size_t kMaxWaitingCalls = 4 * kMaxRunningJobs;
// Writers mostly wait, and only those that wait together can share a sync.
constexpr unsigned kWritingThreads = 16;
constexpr unsigned kReadingThreads = 4;
constexpr std::size_t kMaxWaitingPointCalls = 1024;
constexpr std::size_t kMaxWaitingSearches = 16384;

Result<rpc::Address> AddressToAdvertise(const std::string& given, rpc::Address listening) {
  if (!given.empty()) {
    Result<rpc::Address> parsed = rpc::ParseAddress(given, listening.port);
    RETURN_IF_ERROR(parsed.status().In("--advertise"));
    return parsed;
  }
  if (listening.is_wildcard()) {
    std::array<char, 256> name{};
    gethostname(name.data(), name.size() - 1);
    listening.host = name.data();
  }
  return listening;
}

Result<std::vector<std::string>> KeysOf(const internal::ShardRows& rows) {
  if (rows.ids.empty() == rows.keys.empty() || rows.ids.size() % sizeof(std::int64_t) != 0) {
    return Status(Code::kInvalidArgument, "the rows need either integer ids or keys");
  }
  std::vector<std::string> keys = rows.keys;
  for (std::size_t at = 0; at < rows.ids.size(); at += sizeof(std::int64_t)) {
    std::int64_t id = 0;
    std::memcpy(&id, &rows.ids[at], sizeof(id));
    keys.push_back(KeyOfNumber(id));
  }
  return keys;
}

std::vector<internal::ShardPoints> PointsByShard(
    const std::map<std::uint32_t, std::uint64_t>& points) {
  std::vector<internal::ShardPoints> list;
  for (const auto& [shard, count] : points) {
    list.emplace_back().shard = static_cast<std::int32_t>(shard);
    list.back().points = static_cast<std::int64_t>(count);
  }
  return list;
}

class Node final : public Server {
 public:
  Node(const ServerOptions& options, DataFolder folder)
      : options_(options),
        threads_(options.threads > 0 ? options.threads : AvailableCores()),
        folder_(std::move(folder)),
        loops_(threads_ / kSearchThreadsPerLoop) {}

  ~Node() override {
    if (heartbeat_) heartbeat_->Stop();
    front_.BeginDrain();
    if (builds_) builds_->Stop();
    front_.AwaitDrained();
    front_.Close();
    for (const auto& [name, pool] : Pools()) pool->Stop();
    engine_.reset();  // Its last tasks still call on the pools.
  }

  Status Start() {
    AddMethods();
    RETURN_IF_ERROR(front_.Listen());
    ASSIGN_OR_RETURN(const rpc::Address advertised,
                     AddressToAdvertise(options_.advertise, address()));
    ASSIGN_OR_RETURN(store_,
                     store::Store::Open(folder_.path(), {.buffer_bytes = options_.buffer_bytes}));
    engine_ = std::make_unique<SearchEngine>(
        EngineOptions{.threads = threads_, .use_io_uring = options_.use_io_uring});
    const BuildOptions limits{.memory_limit_bytes = options_.build_memory_bytes,
                              .threads = threads_};
    builds_ = std::make_unique<Builds>(*store_, limits);
    upkeep_ = std::make_unique<store::Upkeep>(*store_, limits);
    points_ = std::make_unique<Points>(*store_);
    reporter_ = std::make_unique<Reporter>(*store_, *builds_, *engine_);
    for (const std::string& warning : reporter_->Report().warnings) LogWarning("{}", warning);
    ReleaseFreeMemory();

    searcher_ = std::make_unique<Searcher>(*store_, *engine_, filters_, lookups_, front_.metrics());
    heartbeat_ = std::make_unique<Heartbeat>(*store_, *reporter_, options_.coordinator.ToString(),
                                             advertised.ToString(), front_.dialling());
    front_.metrics().OnScrape([this](Metrics& metrics) { Sample(metrics); });
    front_.Serve([this]() -> Status {
      if (heartbeat_->accepted()) return {};
      return {Code::kUnavailable, "no coordinator has accepted this node: see its log"};
    });
    RETURN_IF_ERROR(folder_.PublishAddress(address().ToString()));
    LogInfo("node {} serves {} replicas on {}, with {} threads and {} for builds",
            FormatId(store_->node_id()), store_->Replicas().size(), address().ToString(), threads_,
            FormatByteSize(options_.build_memory_bytes));
    heartbeat_->Start();
    return {};
  }

  const rpc::Address& address() const override { return front_.address(); }

 private:
  std::array<std::pair<const char*, WorkerPool*>, 7> Pools() {
    return {{{"staging", &staging_},
             {"control", &control_},
             {"writing", &writing_},
             {"reading", &reading_},
             {"checking", &checking_},
             {"filters", &filters_},
             {"lookups", &lookups_}}};
  }

  void Sample(Metrics& metrics) {
    reporter_->Sample(metrics);
    metrics.SetGauge("gorgeous_search_threads", "Threads that search.", threads_);
    const auto set_depth = [&](const char* queue, std::size_t depth) {
      metrics.SetGauge("gorgeous_queue_depth", "Work that waits.", depth, {{"queue", queue}});
    };
    set_depth("queries", engine_->waiting_queries());
    for (const auto& [name, pool] : Pools()) set_depth(name, pool->waiting());
  }

  void AddMethods() {
    front_.service().Add<internal::SearchShardsRequest>(
        "searchShards", Role::kPeer, [this](const auto& request, const rpc::Call& call) {
          if (IsForThisNode(request.node_id, call)) searcher_->Search(request, call);
        });
    Add("beginBuild", &control_, &Node::BeginBuild);
    Add("stageRows", &staging_, &Node::StageRows);
    Add("startBuild", nullptr, &Node::StartBuild);
    Add("getBuild", nullptr, &Node::GetBuild);
    Add("settle", &control_, &Node::Settle);
    Add("writePoints", writing_, &Points::Write);
    Add("readPoints", reading_, &Points::Read);
    Add("listKeys", reading_, &Points::ListKeys);
    Add("countShards", reading_, &Points::Count);
    Add("checkReplica", checking_, &Points::Check);
  }

  template <typename Request, typename Reply>
  void Add(const char* name, WorkerPool& pool,
           Result<Reply> (Points::*method)(Request&, const rpc::Call&)) {
    front_.service().Add<Request>(
        name, Role::kPeer, [this, &pool, method](Request&& request, const rpc::Call& call) {
          if (!IsForThisNode(request.node_id, call)) return;
          const Status queued =
              pool.Submit([this, method, request = std::move(request), call]() mutable {
                call.Finish(((*points_).*method)(request, call));
              });
          if (!queued.ok()) call.Fail(queued);
        });
  }

  // Runs `method` in `pool`, or on the event loop if there is none.
  template <typename Request, typename Reply>
  void Add(const char* name, WorkerPool* pool, Result<Reply> (Node::*method)(const Request&)) {
    front_.service().Add<Request>(
        name, Role::kPeer, [this, pool, method](Request&& request, const rpc::Call& call) {
          if (!IsForThisNode(request.node_id, call)) return;
          if (pool == nullptr) return call.Finish((this->*method)(request));
          const Status queued = pool->Submit([this, method, request = std::move(request), call] {
            call.Finish((this->*method)(request));
          });
          if (!queued.ok()) call.Fail(queued);
        });
  }

  bool IsForThisNode(std::int64_t node_id, const rpc::Call& call) const {
    if (node_id == store_->node_id()) return true;
    call.Fail(Error(Code::kUnavailable, "its address now belongs to node {}",
                    FormatId(store_->node_id())));
    return false;
  }

  Result<internal::BeginBuildReply> BeginBuild(const internal::BeginBuildRequest& request) {
    ASSIGN_OR_RETURN(const store::Schema schema, SchemaOf(request.config));
    std::map<std::uint32_t, std::int64_t> generations;
    for (const internal::ShardVersion& shard : request.shards) {
      generations[shard.shard] = shard.generation;
    }
    ASSIGN_OR_RETURN(const BuildBase base,
                     builds_->Begin(request.job_id, request.collection_id, schema, generations));
    internal::BeginBuildReply reply;
    if (base.highest_id) reply.__set_highest_id(*base.highest_id);
    reply.shards = PointsByShard(base.points);
    return reply;
  }

  Result<internal::StageRowsReply> StageRows(const internal::StageRowsRequest& request) {
    for (const internal::ShardRows& rows : request.rows) {
      ASSIGN_OR_RETURN(const std::vector<std::string> keys, KeysOf(rows));
      RETURN_IF_ERROR(builds_->Stage(request.job_id, rows.shard, keys,
                                     std::as_bytes(std::span(rows.vectors)), rows.payloads));
    }
    return internal::StageRowsReply();
  }

  Result<internal::StartBuildReply> StartBuild(const internal::StartBuildRequest& request) {
    std::map<std::uint32_t, MemoryBudget> budgets;
    for (const internal::ShardBudget& shard : request.shards) {
      ASSIGN_OR_RETURN(budgets[shard.shard], FromApi(shard.memory));
    }
    RETURN_IF_ERROR(builds_->Start(request.job_id, std::move(budgets)));
    return internal::StartBuildReply();
  }

  Result<internal::GetBuildReply> GetBuild(const internal::GetBuildRequest& request) {
    ASSIGN_OR_RETURN(const BuildProgress progress, builds_->Progress(request.job_id));
    internal::GetBuildReply reply;
    reply.step = progress.step;
    reply.progress = progress.done;
    reply.prepared = PointsByShard(progress.prepared);
    return reply;
  }

  Result<internal::SettleReply> Settle(const internal::SettleRequest& request) {
    for (const internal::JobOutcome& outcome : request.outcomes) {
      LogInfo("job {}: {}", outcome.job_id, outcome.committed ? "committed" : "rolled back");
      RETURN_IF_ERROR(builds_->Settle(outcome.job_id, outcome.collection_id, outcome.committed));
    }
    for (const std::int64_t collection : request.dropped_collections) {
      LogInfo("dropping collection {}", FormatId(collection));
      RETURN_IF_ERROR(builds_->Drop(collection));
    }
    ReleaseFreeMemory();
    internal::SettleReply reply;
    reply.report = reporter_->Report();
    return reply;
  }

  const ServerOptions options_;
  const unsigned threads_;
  const DataFolder folder_;
  rpc::EventLoops loops_;
  Front front_{loops_, options_.front, "a shard node, not the coordinator", kMaxInternalFrameBytes};
  std::unique_ptr<store::Store> store_;
  std::unique_ptr<SearchEngine> engine_;
  std::unique_ptr<Builds> builds_;
  std::unique_ptr<store::Upkeep> upkeep_;
  std::unique_ptr<Points> points_;
  std::unique_ptr<Reporter> reporter_;
  // Apart, so that rows on their way to a slow disk never hold up a commit or a cancellation.
  WorkerPool staging_{"staging", kStagingThreads, kMaxWaitingCalls};
  WorkerPool control_{"control", kControlThreads, kMaxWaitingCalls};
  WorkerPool writing_{"writing", kWritingThreads, kMaxWaitingPointCalls};
  WorkerPool reading_{"reading", kReadingThreads, kMaxWaitingPointCalls};
  WorkerPool checking_{"checking", 1, kMaxWaitingCalls};
  WorkerPool filters_{"filters", threads_ + 2, kMaxWaitingSearches};
  WorkerPool lookups_{"lookups", threads_, kMaxWaitingSearches};
  std::unique_ptr<Searcher> searcher_;
  std::unique_ptr<Heartbeat> heartbeat_;
};

}  // namespace

Result<std::unique_ptr<Server>> Server::Start(const ServerOptions& options) {
  ASSIGN_OR_RETURN(DataFolder folder, options.share_data_folder
                                          ? DataFolder::LockFirstFree(options.data_folder)
                                          : DataFolder::Lock(options.data_folder));
  auto node = std::make_unique<Node>(options, std::move(folder));
  RETURN_IF_ERROR(node->Start());
  return std::unique_ptr<Server>(std::move(node));
}

}  // namespace gorgeous::node
