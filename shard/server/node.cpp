#include "shard/server/node.h"

#include <array>

#include "common/base/byte_size.h"
#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/machine.h"
#include "common/process/random_id.h"
#include "common/server/ports.h"
#include "shard/server/builds.h"
#include "shard/server/catalog.h"
#include "shard/server/copies.h"
#include "shard/server/deletions.h"
#include "shard/server/heartbeat.h"
#include "shard/server/log.h"
#include "shard/server/points.h"
#include "shard/server/search.h"
#include "shard/server/session.h"
#include "shard/server/snapshots.h"
#include "shard/server/wire.h"
#include "shard/store/compaction_threads.h"
#include "thrift/shard_limits.h"

namespace gorgeous::node {
namespace {

// An event loop decodes a query in a small part of the time that the engine takes to answer it.
constexpr unsigned kSearchThreadsPerLoop = 4;
constexpr unsigned kStagingThreads = 2;
constexpr unsigned kControlThreads = 4;
constexpr unsigned kSendingThreads = 2;
constexpr std::size_t kMaxWaitingCalls = 4 * kMaxRunningJobs;
// Writers mostly wait, and only those that wait together can share a sync.
constexpr unsigned kWritingThreads = 16;
constexpr unsigned kReadingThreads = 4;
constexpr std::size_t kMaxWaitingPointCalls = 4 * std::size_t{kMaxShards};
constexpr std::size_t kMaxWaitingSearches = 16384;

store::Scrub::Listener CountScrubs(Metrics& metrics) {
  const Counter read = metrics.AddCounter("gorgeous_scrubbed_bytes_total", "Read by the scrub.");
  const Counter passes = metrics.AddCounter("gorgeous_scrubs_total", "Its passes over all files.");
  return {[read](std::uint64_t bytes) { read.Add(static_cast<double>(bytes)); },
          [passes] { passes.Add(1); }};
}

// Owns the parts of a running node, and routes each RPC of thrift/shard.thrift to one of them.
class ServingNode final : public Node {
 public:
  ServingNode(const ServerOptions& options, const DataFolder& folder)
      : options_(options),
        threads_(options.threads > 0 ? options.threads : AvailableCores()),
        folder_(folder),
        loops_(threads_ / kSearchThreadsPerLoop) {}

  ~ServingNode() override { Stop(); }

  void Stop() override {
    if (std::exchange(stopped_, true)) return;
    if (heartbeat_) heartbeat_->Stop();
    ports_.BeginDrain();
    if (builds_) builds_->Stop();
    if (copies_) copies_->Stop();
    ports_.AwaitDrained();
    ports_.Close();
    for (const auto& [name, pool] : Pools()) pool->Stop();
    engine_.reset();  // Its last tasks still submit work to the pools.
    loops_.Stop();
  }

  Status Open(store::Handover handover) {
    AddMethods();
    RETURN_IF_ERROR(ports_.Listen());
    ASSIGN_OR_RETURN(const rpc::Address advertised,
                     rpc::AdvertisedAddress(options_.advertise, address()));
    ASSIGN_OR_RETURN(store_,
                     store::Store::Open(folder_.path(), options_.store, std::move(handover)));
    session_ = std::make_unique<Session>(store_->node_id());
    engine_ = std::make_unique<SearchEngine>(
        EngineOptions{.threads = threads_, .use_io_uring = options_.use_io_uring});
    const BuildOptions limits{.memory_limit_bytes = options_.build_memory_bytes,
                              .threads = threads_};
    builds_ = std::make_unique<Builds>(*store_, *session_, limits);
    compaction_ = std::make_unique<store::CompactionThreads>(*store_, limits);
    scrub_ = std::make_unique<store::Scrub>(*store_, options_.scrub, CountScrubs(ports_.metrics()));
    points_ = std::make_unique<Points>(*store_);
    log_ = std::make_unique<Log>(*store_, *session_);
    snapshots_ = std::make_unique<Snapshots>(*store_);
    copies_ = std::make_unique<Copies>(*store_, *session_, loops_, ports_.connect_options());
    ExpireSnapshots();
    reporter_ = std::make_unique<Reporter>(*store_, *engine_);
    deletions_ = std::make_unique<Deletions>(*store_, *session_, *builds_, *copies_, *reporter_);
    catalog_ = std::make_unique<Catalog>(store_->catalog(), *session_);
    for (const std::string& warning : reporter_->Report().warnings) LogWarning("{}", warning);
    ReleaseFreeMemory();

    searcher_ = std::make_unique<Searcher>(*store_, *engine_, filters_, lookups_, ports_.metrics());
    heartbeat_ = std::make_unique<Heartbeat>(*store_, *session_, *reporter_, options_.coordinators,
                                             advertised.ToString(), ports_.connect_options());
    ports_.metrics().OnScrape([this](Metrics& metrics) { Sample(metrics); });
    ports_.Serve([this] { return heartbeat_->readiness(); });
    RETURN_IF_ERROR(folder_.PublishAddress(address().ToString()));
    LogInfo("node {} serves {} replicas on {}, with {} threads and {} for builds",
            FormatId(store_->node_id()), store_->Replicas().size(), address().ToString(), threads_,
            FormatByteSize(options_.build_memory_bytes));
    heartbeat_->Start();
    return {};
  }

  const rpc::Address& address() const override { return ports_.address(); }
  store::Store& store() override { return *store_; }

 private:
  // Each pool, with its value of the label `queue` in the metric gorgeous_queue_depth. Users rely
  // on those values, so they need not match the names of the threads.
  std::array<std::pair<const char*, WorkerPool*>, 10> Pools() {
    return {{{"staging", &staging_},
             {"control", &control_},
             {"settling", &deleting_},
             {"catalog", &cataloging_},
             {"writing", &writing_},
             {"reading", &reading_},
             {"sending", &sending_},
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
    ports_.service().Add<internal::SearchShardsRequest>(
        "searchShards", Role::kPeer, [this](const auto& request, const rpc::Call& call) {
          if (Accepts(request, call)) searcher_->Search(request, call);
        });
    Add("append", &writing_, log_, &Log::Append);
    Add("readLog", &control_, log_, &Log::Read);
    Add("readPoints", &reading_, points_, &Points::Read);
    Add("listKeys", &reading_, points_, &Points::ListKeys);
    Add("countShards", &reading_, points_, &Points::Count);
    Add("openSnapshot", &control_, snapshots_, &Snapshots::Open);
    Add("readSnapshot", &sending_, snapshots_, &Snapshots::Read);
    Add("closeSnapshot", &sending_, snapshots_, &Snapshots::Close);
    Add("copyReplica", &control_, copies_, &Copies::Poll);
    Add("beginBuild", &control_, builds_, &Builds::Begin);
    Add("stageRows", &staging_, builds_, &Builds::Stage);
    Add("takeRows", &staging_, builds_, &Builds::Take);
    Add("startBuild", nullptr, builds_, &Builds::Start);
    Add("getBuild", nullptr, builds_, &Builds::Progress);
    Add("deleteReplicas", &deleting_, deletions_, &Deletions::Delete);
    Add("storeCatalog", &cataloging_, catalog_, &Catalog::Store);
    Add("readCatalog", &cataloging_, catalog_, &Catalog::Read);
    Add<internal::CheckNodeRequest>("checkNode", &checking_,
                                    [this](auto&, const auto& call) { return Check(call); });
    ports_.service().Add<internal::CheckSnapshotRequest>(
        "checkSnapshot", Role::kPeer, [this](const auto& request, const rpc::Call& call) {
          if (Accepts(request, call)) snapshots_->Check(request, call, checking_);
        });
  }

  // Serves the RPC `name` with a method of `part`, which need not have been created yet.
  template <typename Part, typename Request, typename Reply, typename... CallIfAny>
  void Add(const char* name, WorkerPool* pool, const std::unique_ptr<Part>& part,
           Result<Reply> (Part::*method)(Request&, const CallIfAny&...)) {
    Add<std::remove_const_t<Request>>(
        name, pool, [&part, method](Request& request, [[maybe_unused]] const rpc::Call& call) {
          return ((*part).*method)(request, static_cast<const CallIfAny&>(call)...);
        });
  }

  // Serves the RPC `name` with answer(Request&, const rpc::Call&), which runs in `pool`, or on the
  // event loop if that is null.
  template <typename Request, typename Answer>
  void Add(const char* name, WorkerPool* pool, Answer answer) {
    ports_.service().Add<Request>(
        name, Role::kPeer, [this, pool, answer](Request&& request, const rpc::Call& call) {
          if (!Accepts(request, call)) return;
          if (pool == nullptr) return call.Finish(answer(request, call));
          const Status queued =
              pool->Submit([answer, request = std::move(request), call]() mutable {
                call.Finish(answer(request, call));
              });
          if (!queued.ok()) call.Fail(queued);
        });
  }

  void ExpireSnapshots() {
    snapshots_->Expire();
    loops_.After(Snapshots::kLifetime / 4, [this] { ExpireSnapshots(); });
  }

  // Fails the call and returns false unless the request is of the node's session. A coordinator
  // that the node cannot join may still read its copy of the catalog.
  template <typename Request>
  bool Accepts(const Request& request, const rpc::Call& call) const {
    const Status accepted = std::is_same_v<Request, internal::ReadCatalogRequest>
                                ? session_->CheckNode(request.envelope)
                                : session_->Check(request.envelope);
    if (!accepted.ok()) call.Fail(accepted);
    return accepted.ok();
  }

  Result<api::CheckServerReply> Check(const rpc::Call& call) {
    api::CheckServerReply reply;
    const Status verified = store_->VerifyOwnFiles([&](std::uint64_t bytes) {
      reply.verified_bytes += static_cast<std::int64_t>(bytes);
      return CheckSenderWaits(call);
    });
    if (!verified.ok()) reply.problems.push_back(verified.message());
    reply.repairs = options_.store.repairs->Latest();
    return reply;
  }

  const ServerOptions options_;
  const unsigned threads_;
  const DataFolder& folder_;
  rpc::EventLoops loops_;
  ServerPorts ports_{loops_, options_.ports, "a shard node, not the coordinator",
                     kMaxInternalFrameBytes};
  std::unique_ptr<store::Store> store_;
  std::unique_ptr<Session> session_;
  std::unique_ptr<SearchEngine> engine_;
  std::unique_ptr<Builds> builds_;
  std::unique_ptr<store::CompactionThreads> compaction_;
  std::unique_ptr<store::Scrub> scrub_;
  std::unique_ptr<Points> points_;
  std::unique_ptr<Log> log_;
  std::unique_ptr<Snapshots> snapshots_;
  std::unique_ptr<Copies> copies_;
  std::unique_ptr<Reporter> reporter_;
  std::unique_ptr<Deletions> deletions_;
  std::unique_ptr<Catalog> catalog_;
  // Each kind of work has its own pool, so that, for example, rows on their way to a slow disk
  // never hold up a cancellation.
  WorkerPool staging_{"staging", kStagingThreads, kMaxWaitingCalls};
  WorkerPool control_{"control", kControlThreads, kMaxWaitingPointCalls};
  WorkerPool deleting_{"deleting", 1, kMaxWaitingCalls};
  WorkerPool cataloging_{"catalog", 1, kMaxWaitingCalls};
  WorkerPool sending_{"sending", kSendingThreads, kMaxWaitingPointCalls};
  WorkerPool writing_{"writing", kWritingThreads, kMaxWaitingPointCalls};
  WorkerPool reading_{"reading", kReadingThreads, kMaxWaitingPointCalls};
  WorkerPool checking_{"checking", 1, kMaxWaitingCalls};
  WorkerPool filters_{"filters", threads_ + 2, kMaxWaitingSearches};
  WorkerPool lookups_{"lookups", threads_, kMaxWaitingSearches};
  std::unique_ptr<Searcher> searcher_;
  std::unique_ptr<Heartbeat> heartbeat_;
  bool stopped_ = false;
};

}  // namespace

Result<std::unique_ptr<Node>> Node::Start(const ServerOptions& options, const DataFolder& folder,
                                          store::Handover handover) {
  auto node = std::make_unique<ServingNode>(options, folder);
  RETURN_IF_ERROR(node->Open(std::move(handover)));
  return std::unique_ptr<Node>(std::move(node));
}

}  // namespace gorgeous::node
