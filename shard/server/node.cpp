#include "shard/server/node.h"

#include <array>

#include "common/base/byte_size.h"
#include "common/base/parallel.h"
#include "common/process/log.h"
#include "common/process/machine.h"
#include "common/process/random_id.h"
#include "common/server/ports.h"
#include "shard/server/builds.h"
#include "shard/server/copies.h"
#include "shard/server/heartbeat.h"
#include "shard/server/log.h"
#include "shard/server/points.h"
#include "shard/server/search.h"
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
    engine_ = std::make_unique<SearchEngine>(
        EngineOptions{.threads = threads_, .use_io_uring = options_.use_io_uring});
    const BuildOptions limits{.memory_limit_bytes = options_.build_memory_bytes,
                              .threads = threads_};
    builds_ = std::make_unique<Builds>(*store_, limits);
    compaction_ = std::make_unique<store::CompactionThreads>(*store_, limits);
    scrub_ = std::make_unique<store::Scrub>(*store_, options_.scrub, CountScrubs(ports_.metrics()));
    points_ = std::make_unique<Points>(*store_);
    log_ = std::make_unique<Log>(*store_);
    snapshots_ = std::make_unique<Snapshots>(*store_);
    copies_ = std::make_unique<Copies>(*store_, loops_, ports_.connect_options());
    ExpireSnapshots();
    reporter_ = std::make_unique<Reporter>(*store_, *engine_);
    for (const std::string& warning : reporter_->Report().warnings) LogWarning("{}", warning);
    ReleaseFreeMemory();

    searcher_ = std::make_unique<Searcher>(*store_, *engine_, filters_, lookups_, ports_.metrics());
    heartbeat_ = std::make_unique<Heartbeat>(*store_, *reporter_, options_.coordinators,
                                             advertised.ToString(), ports_.connect_options());
    ports_.metrics().OnScrape([this](Metrics& metrics) { Sample(metrics); });
    ports_.Serve([this]() -> Status {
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

  const rpc::Address& address() const override { return ports_.address(); }
  store::Store& store() override { return *store_; }

 private:
  // Each pool, with its value of the label `queue` in the metric gorgeous_queue_depth. Users rely
  // on those values, so they need not match the names of the threads.
  std::array<std::pair<const char*, WorkerPool*>, 9> Pools() {
    return {{{"staging", &staging_},
             {"control", &control_},
             {"settling", &deleting_},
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
          if (IsForThisNode(request, call)) searcher_->Search(request, call);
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
    Add<internal::DeleteReplicasRequest>(
        "deleteReplicas", &deleting_,
        [this](auto& request, const auto&) { return DeleteReplicas(request); });
    Add<internal::CheckNodeRequest>("checkNode", &checking_,
                                    [this](auto&, const auto& call) { return Check(call); });
    ports_.service().Add<internal::CheckSnapshotRequest>(
        "checkSnapshot", Role::kPeer, [this](const auto& request, const rpc::Call& call) {
          if (IsForThisNode(request, call)) snapshots_->Check(request, call, checking_);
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
  // event loop if that is null. In a pool, a request that has a term is fenced first.
  template <typename Request, typename Answer>
  void Add(const char* name, WorkerPool* pool, Answer answer) {
    ports_.service().Add<Request>(
        name, Role::kPeer, [this, pool, answer](Request&& request, const rpc::Call& call) {
          if (!IsForThisNode(request, call)) return;
          if (pool == nullptr) return call.Finish(answer(request, call));
          const Status queued =
              pool->Submit([this, answer, request = std::move(request), call]() mutable {
                if (request.envelope.term != 0) {
                  const Status fenced = store_->identity().Fence(request.envelope.term);
                  if (!fenced.ok()) return call.Fail(fenced);
                }
                call.Finish(answer(request, call));
              });
          if (!queued.ok()) call.Fail(queued);
        });
  }

  void ExpireSnapshots() {
    snapshots_->Expire();
    loops_.After(Snapshots::kLifetime / 4, [this] { ExpireSnapshots(); });
  }

  // Fails the call and returns false unless the request names this node. A request of release 0.1.0
  // names none, since that release sends the id in another field.
  template <typename Request>
  bool IsForThisNode(const Request& request, const rpc::Call& call) const {
    if (request.__isset.envelope && request.envelope.node_id == store_->node_id()) return true;
    call.Fail(Refusal(request.__isset.envelope));
    return false;
  }

  // The code is kUnavailable either way, so that the sender treats the node as away.
  Status Refusal(bool names_a_node) const {
    if (names_a_node) {
      return Error(Code::kUnavailable, "its address now belongs to node {}",
                   FormatId(store_->node_id()));
    }
    return {Code::kUnavailable,
            "the request's sender runs Gorgeous 0.1.0, which cannot work with this node's later "
            "version: stop all servers, and start the later version on each"};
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

  Result<internal::DeleteReplicasReply> DeleteReplicas(
      const internal::DeleteReplicasRequest& request) {
    // An order that the network has delayed is refused, since its replica may since have been
    // placed here again.
    if (std::pair(request.envelope.term, request.serial) <= last_deletion_) {
      return Status(Code::kUnavailable, "a later order has overtaken this one");
    }
    last_deletion_ = {request.envelope.term, request.serial};
    Status outcome;
    for (const internal::ReplicaDeletion& order : request.deletions) {
      const store::ReplicaRange range = RangeOf(order);
      LogInfo("collection {}: dropping {}{}", FormatId(range.collection),
              range.shard ? fmt::format("shard {}", *range.shard) : "all shards",
              range.generation ? " of generation " + FormatId(*range.generation) : "");
      builds_->Cancel(range);
      copies_->Cancel(range);
      if (const Status dropped = store_->Drop(range); !dropped.ok()) outcome = dropped;
    }
    RETURN_IF_ERROR(outcome);
    if (!request.deletions.empty()) store_->storage().CollectGarbage();
    ReleaseFreeMemory();
    internal::DeleteReplicasReply reply;
    reply.report = reporter_->Report();
    return reply;
  }

  const ServerOptions options_;
  const unsigned threads_;
  const DataFolder& folder_;
  rpc::EventLoops loops_;
  ServerPorts ports_{loops_, options_.ports, "a shard node, not the coordinator",
                     kMaxInternalFrameBytes};
  std::unique_ptr<store::Store> store_;
  std::unique_ptr<SearchEngine> engine_;
  std::unique_ptr<Builds> builds_;
  std::unique_ptr<store::CompactionThreads> compaction_;
  std::unique_ptr<store::Scrub> scrub_;
  std::unique_ptr<Points> points_;
  std::unique_ptr<Log> log_;
  std::unique_ptr<Snapshots> snapshots_;
  std::unique_ptr<Copies> copies_;
  std::unique_ptr<Reporter> reporter_;
  // The term and serial of the last deleteReplicas request. Only the one thread of `deleting_` uses
  // it.
  std::pair<std::int64_t, std::int64_t> last_deletion_;
  // Each kind of work has its own pool, so that, for example, rows on their way to a slow disk
  // never hold up a cancellation.
  WorkerPool staging_{"staging", kStagingThreads, kMaxWaitingCalls};
  WorkerPool control_{"control", kControlThreads, kMaxWaitingPointCalls};
  WorkerPool deleting_{"deleting", 1, kMaxWaitingCalls};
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
