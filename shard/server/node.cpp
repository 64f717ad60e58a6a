#include "shard/server/node.h"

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
#include "shard/server/pools.h"
#include "shard/server/scheduling.h"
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
    pools_.Stop();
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

    searcher_ = std::make_unique<Searcher>(*store_, *engine_, pools_.filters, pools_.lookups,
                                           ports_.metrics());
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
  void Sample(Metrics& metrics) {
    reporter_->Sample(metrics);
    metrics.SetGauge("gorgeous_search_threads", "Threads that search.", threads_);
    const auto set_depth = [&](const std::string& queue, std::size_t depth) {
      metrics.SetGauge("gorgeous_queue_depth", "Work that waits.", depth, {{"queue", queue}});
    };
    set_depth("queries", engine_->waiting_queries());
    for (const auto& [queue, depth] : pools_.Depths()) set_depth(queue, depth);
  }

  void AddMethods() {
    ports_.service().Add<internal::SearchShardsRequest>(
        "searchShards", Role::kPeer,
        [this](internal::SearchShardsRequest&& request, const rpc::Call& call) {
          if (Accepts(request, call)) searcher_->Search(std::move(request), call);
        });
    Add("append", &pools_.writing, log_, &Log::Append);
    Add("readLog", &pools_.control, log_, &Log::Read);
    Add("readPoints", &pools_.reading, points_, &Points::Read);
    Add("listKeys", &pools_.reading, points_, &Points::ListKeys);
    Add("countShards", &pools_.reading, points_, &Points::Count);
    Add("sampleVectors", &pools_.reading, points_, &Points::Sample);
    Add("openSnapshot", &pools_.control, snapshots_, &Snapshots::Open);
    Add("readSnapshot", &pools_.sending, snapshots_, &Snapshots::Read);
    Add("closeSnapshot", &pools_.sending, snapshots_, &Snapshots::Close);
    Add("copyReplica", &pools_.control, copies_, &Copies::Poll);
    Add("beginBuild", &pools_.control, builds_, &Builds::Begin);
    Add("stageRows", &pools_.staging, builds_, &Builds::Stage);
    Add("takeRows", &pools_.staging, builds_, &Builds::Take);
    Add("startBuild", nullptr, builds_, &Builds::Start);
    Add("getBuild", nullptr, builds_, &Builds::Progress);
    Add("deleteReplicas", &pools_.deleting, deletions_, &Deletions::Delete);
    Add("copyAside", &pools_.deleting, deletions_, &Deletions::CopyAside);
    Add("storeCatalog", &pools_.cataloging, catalog_, &Catalog::Store);
    Add("readCatalog", &pools_.cataloging, catalog_, &Catalog::Read);
    Add<internal::CheckNodeRequest>(
        "checkNode", &pools_.checking,
        [this](auto&, const Deadline& deadline) { return Check(deadline); });
    ports_.service().Add<internal::CheckSnapshotRequest>(
        "checkSnapshot", Role::kPeer, [this](const auto& request, const rpc::Call& call) {
          if (!Accepts(request, call)) return;
          snapshots_->Check(request, DeadlineOf(request.envelope, call), call, pools_.checking);
        });
  }

  // Serves the RPC `name` with a method of `part`, which need not have been created yet.
  template <typename PoolPointer, typename Part, typename Request, typename Reply,
            typename... DeadlineIfAny>
  void Add(const char* name, PoolPointer pool, const std::unique_ptr<Part>& part,
           Result<Reply> (Part::*method)(Request&, const DeadlineIfAny&...)) {
    Add<std::remove_const_t<Request>>(
        name, pool, [&part, method](Request& request, [[maybe_unused]] const Deadline& deadline) {
          return ((*part).*method)(request, static_cast<const DeadlineIfAny&>(deadline)...);
        });
  }

  // Serves the RPC `name` with answer(Request&, const Deadline&). That runs in `pool`, which points
  // to a WorkerPool or a TieredPool, or on the event loop if it is nullptr.
  template <typename Request, typename PoolPointer, typename Answer>
  void Add(const char* name, PoolPointer pool, Answer answer) {
    ports_.service().Add<Request>(name, Role::kPeer,
                                  [=, this](Request&& request, const rpc::Call& call) {
                                    if (!Accepts(request, call)) return;
                                    if constexpr (std::is_null_pointer_v<PoolPointer>) {
                                      call.Finish(answer(request, Deadline()));
                                    } else {
                                      WorkerPool& chosen = PoolFor(request, *pool);
                                      Enqueue(chosen, std::move(request), call, answer);
                                    }
                                  });
  }

  template <typename Request, typename Answer>
  static void Enqueue(WorkerPool& pool, Request request, const rpc::Call& call, Answer answer) {
    // Closing a snapshot frees memory and disk, so it is worth doing even if nobody waits.
    const Deadline deadline = std::is_same_v<Request, internal::CloseSnapshotRequest>
                                  ? Deadline()
                                  : DeadlineOf(request.envelope, call);
    const std::int64_t key = QueueKeyOf(request);
    const Status queued =
        pool.Submit(key, [answer, request = std::move(request), deadline, call]() mutable {
          if (const Status late = deadline.Check(); !late.ok()) return call.Fail(late);
          call.Finish(answer(request, deadline));
        });
    if (!queued.ok()) call.Fail(queued);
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

  Result<api::CheckServerReply> Check(const Deadline& deadline) {
    api::CheckServerReply reply;
    const Status verified = store_->VerifyOwnFiles([&](std::uint64_t bytes) {
      reply.verified_bytes += static_cast<std::int64_t>(bytes);
      OfferCore();
      return deadline.Check();
    });
    RETURN_IF_ERROR(deadline.Check());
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
  Pools pools_{threads_};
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
