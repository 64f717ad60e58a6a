#include "tests/simulation/workload.h"

#include <fmt/ranges.h>

#include <algorithm>

#include "common/process/random_id.h"
#include "coordinator/catalog/collection_edits.h"
#include "coordinator/placement/router/router_builder.h"

namespace gorgeous::simulation {
namespace {

using coordinator::Service;

constexpr Space kSpace{2};
constexpr std::uint32_t kRoutedShards = 3;
constexpr std::int64_t kRouterId = 1;
constexpr const char* kAlias = "alias";
constexpr std::size_t kCoordinateRange = 1000;

// The simulated collections are too small to learn a router, so those that need one share this.
std::shared_ptr<const coordinator::Router> SharedRouter() {
  static const auto router = [] {
    constexpr std::size_t kRows = 512;
    Scheduler chance(0, false);
    std::vector<float> rows(kRows * kSpace.dimension);
    for (float& value : rows) value = static_cast<float>(chance.Below(kCoordinateRange));
    const auto builder = *coordinator::RouterBuilder::Learn({kSpace, kRoutedShards, kRows},
                                                            std::as_bytes(std::span(rows)));
    std::vector<std::uint32_t> shards(kRows);
    static_cast<void>(builder->Place(rows, shards));
    return builder->Finish();
  }();
  return router;
}

std::string PayloadOf(std::int64_t value) { return fmt::format(R"({{"v":{}}})", value); }
std::int64_t ValueIn(const std::string& payload) {
  return std::stoll(payload.substr(payload.find(':') + 1));
}

std::vector<api::PointId> PointIds(const std::vector<std::int64_t>& ids) {
  std::vector<api::PointId> points(ids.size());
  for (std::size_t i = 0; i < ids.size(); ++i) points[i].__set_number(ids[i]);
  return points;
}

}  // namespace

Task<> Workload::CreateCollections() {
  collections_.resize(1 + scheduler_.Below(2));
  for (Collection& collection : collections_) {
    collection.name = fmt::format("c{}", scheduler_.NextMoment());
    collection.points_may_migrate = scheduler_.OneIn(3);
    api::CreateCollectionRequest request;
    request.name = collection.name;
    request.config.dimension = kSpace.dimension;
    request.config.__set_shards(static_cast<std::int32_t>(
        collection.points_may_migrate ? kRoutedShards : 1 + scheduler_.Below(3)));
    request.config.__set_replicas(
        scheduler_.OneIn(2) ? 2
                            : static_cast<std::int32_t>(
                                  1 + scheduler_.Below(std::min<std::size_t>(world_.size(), 3))));
    scheduler_.Trace("{}: {} shards, {} replicas, routed: {}", request.name, request.config.shards,
                     request.config.replicas, collection.points_may_migrate);
    const auto created = co_await world_.Call(&Service::CreateCollection, request);
    if (!created.ok())
      co_return scheduler_.Fail("cannot create a collection: " + created.status().message());
    collection.id = created->collection.collection_id;
    if (!collection.points_may_migrate) continue;

    coordinator::Catalog& catalog = *world_.coordinator().parts()->catalog;
    static_cast<void>(catalog.PutRouter(kRouterId, SharedRouter()));
    const Status routed = EditCollection(catalog, **catalog.view()->Find(request.name),
                                         [](coordinator::Collection& edited) {
                                           edited.router_id = kRouterId;
                                           return Status();
                                         });
    // In the product only a build gives a collection a router, so its shards have all been written.
    const Status written = co_await Upsert(world_.coordinator(), collection);
    if (!routed.ok() || !written.ok()) scheduler_.Fail("cannot give a collection its router");
  }
}

void Workload::Start() {
  for (std::size_t clients = 1 + scheduler_.Below(3); clients > 0; --clients, ++running_) {
    world_.outside().Spawn(RunClient());
  }
  if (scheduler_.OneIn(3)) return;
  ++running_;
  world_.outside().Spawn(RunJobs());
}

Task<> Workload::Stop() {
  stopping_ = true;
  while (running_ > 0) co_await world_.Sleep(100ms);
}

Task<> Workload::RunClient() {
  while (!stopping_) {
    // Bursts, and now and then a pause that is long enough for shards to turn clean.
    const Clock::duration longest_pause = scheduler_.OneIn(12)  ? 3s
                                          : scheduler_.OneIn(2) ? 300ms
                                                                : 2ms;
    co_await world_.Sleep(scheduler_.Between({}, longest_pause));
    Collection& collection = scheduler_.Pick(collections_);
    const std::size_t choice = scheduler_.Below(22);
    const bool writes = choice < 11;
    Coordinator& server =
        writes && !scheduler_.OneIn(4) ? world_.coordinator() : world_.AnyCoordinator();
    const bool by_standby = server.serves_as_standby();
    const bool had_no_active = !world_.coordinator().alive();
    Status outcome;
    if (choice < 8) {
      outcome = co_await Upsert(server, collection);
    } else if (choice < 10) {
      outcome = co_await Delete(server, collection);
    } else if (choice < 11) {
      outcome = co_await SwitchAlias(collection);
    } else if (choice < 16) {
      outcome = co_await Get(server, collection);
    } else if (choice < 18) {
      outcome = co_await Count(server, collection);
    } else if (choice < 20) {
      outcome = co_await Search(server, collection);
    } else {
      outcome = co_await CheckAlias(server);
    }
    ++tally_[!outcome.ok() ? "calls that failed"
             : writes      ? "writes acknowledged"
                           : "reads checked"];
    if (outcome.ok() && !writes && by_standby) {
      ++tally_["reads checked through a standby"];
      if (had_no_active && !world_.coordinator().alive())
        ++tally_["reads checked through a standby while none was active"];
    }
    if (outcome.code() == Code::kInternal)
      scheduler_.Fail("a call met an internal error: " + outcome.message());
  }
  --running_;
}

// ---- Writes ----

Workload::Ids Workload::BeginWrite(Collection& collection, std::int64_t value, std::uint64_t moment,
                                   bool by_import) {
  Ids ids;
  for (std::size_t tries = 1 + scheduler_.Below(4); tries > 0; --tries) {
    const std::size_t id = scheduler_.Below(kPoints);
    if (std::exchange(collection.being_written.at(id), true)) continue;
    collection.points.at(id).Begin(value, moment, by_import);
    ids.push_back(static_cast<std::int64_t>(id));
  }
  scheduler_.Trace("{}: begins to give {} the value {}", collection.name, ids, value);
  return ids;
}

void Workload::Release(Collection& collection, const Ids& ids) {
  for (const std::int64_t id : ids) collection.being_written.at(id) = false;
}

void Workload::Acknowledge(Collection& collection, const Ids& ids, std::uint64_t began,
                           bool changed_something) {
  scheduler_.Trace("{}: the write of {} is acknowledged", collection.name, ids);
  if (collection.is_giving_up_writes > 0) return;
  for (const std::int64_t id : ids)
    collection.points.at(id).Acknowledge(began, scheduler_.NextMoment(), changed_something);
}

api::Vectors Workload::RandomVectors(std::size_t count) {
  std::vector<float> values(count * kSpace.dimension);
  for (float& value : values) value = static_cast<float>(scheduler_.Below(kCoordinateRange));
  api::Vectors vectors;
  vectors.dimension = kSpace.dimension;
  vectors.data.assign(reinterpret_cast<const char*>(values.data()), values.size() * sizeof(float));
  return vectors;
}

Task<Status> Workload::Upsert(Coordinator& server, Collection& collection) {
  const std::uint64_t began = scheduler_.NextMoment();
  const Ids ids = BeginWrite(collection, ++last_value_, began, false);
  api::UpsertPointsRequest request;
  request.collection = collection.name;
  request.points.ids = PointIds(ids);
  request.points.__set_vectors(RandomVectors(ids.size()));
  request.points.__set_payloads(std::vector(ids.size(), PayloadOf(last_value_)));
  const auto reply = co_await world_.Call(server, &Service::UpsertPoints, request,
                                          running_ > 0 ? Patience() : 20s);
  Release(collection, ids);
  if (reply.ok()) Acknowledge(collection, ids, began, true);
  if (!reply.ok())
    scheduler_.Trace("{}: the write of {} fails: {}", collection.name, ids,
                     reply.status().message());
  co_return reply.status();
}

Task<Status> Workload::Delete(Coordinator& server, Collection& collection) {
  const std::uint64_t began = scheduler_.NextMoment();
  const Ids ids = BeginWrite(collection, kAbsent, began, false);
  api::DeletePointsRequest request;
  request.collection = collection.name;
  request.__set_ids(PointIds(ids));
  const auto reply = co_await world_.Call(server, &Service::DeletePoints, request, Patience());
  Release(collection, ids);
  if (reply.ok()) Acknowledge(collection, ids, began, reply->deleted == std::ssize(ids));
  if (!reply.ok())
    scheduler_.Trace("{}: the write of {} fails: {}", collection.name, ids,
                     reply.status().message());
  co_return reply.status();
}

// ---- Reads ----

void Workload::CheckRead(const Collection& collection,
                         const std::map<std::int64_t, std::int64_t>& found, const Interval& read,
                         bool may_miss) {
  for (std::int64_t id = 0; id < std::ssize(collection.points); ++id) {
    const std::int64_t value = found.contains(id) ? found.at(id) : kAbsent;
    const PointHistory& history = collection.points.at(id);
    if (history.Allows(value, read) || (may_miss && value == kAbsent)) continue;
    scheduler_.Fail(fmt::format("a read of point {} of {} returned {}, but its values were{}", id,
                                collection.name, value, history.Describe()));
  }
}

Task<Status> Workload::Get(Coordinator& server, Collection& collection) {
  api::GetPointsRequest request;
  request.collection = collection.name;
  for (std::int64_t id = 0; id < std::ssize(collection.points); ++id)
    request.ids.emplace_back().__set_number(id);
  const std::uint64_t began = scheduler_.NextMoment();
  CO_ASSIGN_OR_RETURN(const api::GetPointsReply reply,
                      co_await world_.Call(server, &Service::GetPoints, request, 8s));
  std::map<std::int64_t, std::int64_t> found;
  for (std::size_t i = 0; i < reply.points.ids.size(); ++i)
    found[reply.points.ids[i].number] = ValueIn(reply.points.payloads[i]);
  CheckRead(collection, found, {began, scheduler_.NextMoment()}, false);
  co_return Status();
}

Task<Status> Workload::Count(Coordinator& server, Collection& collection) {
  api::CountPointsRequest request;
  request.collection = collection.name;
  const std::uint64_t began = scheduler_.NextMoment();
  CO_ASSIGN_OR_RETURN(const api::CountPointsReply reply,
                      co_await world_.Call(server, &Service::CountPoints, request, 8s));
  const Interval read{began, scheduler_.NextMoment()};
  std::int64_t least = 0;
  std::int64_t most = 0;
  for (const PointHistory& history : collection.points) {
    least += history.Allows(kAbsent, read) ? 0 : 1;
    most += history.AllowsPresence(read) ? 1 : 0;
  }
  if (reply.points < least || reply.points > most) {
    scheduler_.Fail(fmt::format("{} was counted as {} points, not {} to {}", collection.name,
                                reply.points, least, most));
  }
  co_return Status();
}

Task<Status> Workload::Search(Coordinator& server, Collection& collection) {
  api::SearchRequest request;
  request.collection = collection.name;
  request.queries = RandomVectors(1);
  request.__set_k(2 * kPoints);
  request.__set_exact(true);
  request.__set_with_payloads(true);
  const std::uint64_t began = scheduler_.NextMoment();
  CO_ASSIGN_OR_RETURN(const api::SearchReply reply,
                      co_await world_.Call(server, &Service::Search, request, 8s));
  std::map<std::int64_t, std::int64_t> found;
  for (const api::Hit& hit : reply.results[0].hits) found[hit.id.number] = ValueIn(hit.payload);
  // A search takes no read lease, and so may miss a point that is migrating.
  CheckRead(collection, found, {began, scheduler_.NextMoment()}, collection.points_may_migrate);
  co_return Status();
}

Task<Status> Workload::SwitchAlias(const Collection& collection) {
  if (std::exchange(is_switching_alias_, true))
    co_return Status(Code::kOverloaded, "one at a time");
  api::SetAliasRequest request;
  request.name = kAlias;
  request.collection = collection.name;
  const std::uint64_t began = scheduler_.NextMoment();
  alias_.Begin(1 + (&collection - collections_.data()), began, false);
  const std::size_t promotions = promotions_;
  const auto reply = co_await world_.Call(&Service::SetAlias, request);
  is_switching_alias_ = false;
  scheduler_.Trace("the alias is switched to {}: {}", collection.name, reply.status().message());
  if (reply.ok() && promotions == promotions_ && collection.is_giving_up_writes == 0)
    alias_.Acknowledge(began, scheduler_.NextMoment(), true);
  co_return reply.status();
}

// A scroll's reply names its collection.
Task<Status> Workload::CheckAlias(Coordinator& server) {
  api::ScrollPointsRequest request;
  request.collection = kAlias;
  const std::uint64_t began = scheduler_.NextMoment();
  CO_ASSIGN_OR_RETURN(const api::ScrollPointsReply reply,
                      co_await world_.Call(server, &Service::ScrollPoints, request, 8s));
  const std::int64_t named =
      1 + (std::ranges::find(collections_, reply.collection_id, &Collection::id) -
           collections_.begin());
  if (!alias_.Allows(named, {began, scheduler_.NextMoment()}))
    scheduler_.Fail(
        fmt::format("the alias named {}, but its values were{}", named, alias_.Describe()));
  co_return Status();
}

Task<> Workload::TryStrayCoordinator(Coordinator& stray) {
  Collection& collection = scheduler_.Pick(collections_);
  api::DeletePointsRequest request;
  request.collection = collection.name;
  for (std::int64_t id = 0; id < std::ssize(collection.points); ++id)
    request.ids.emplace_back().__set_number(id);
  request.__isset.ids = true;
  const auto deleted = co_await world_.Call(stray, &Service::DeletePoints, request, 5s);
  if (deleted.ok())
    scheduler_.Fail("a coordinator that no node has joined has acknowledged a write");
  static_cast<void>(co_await Get(stray, collection));
}

// ---- Jobs ----

Task<> Workload::RunJobs() {
  while (!stopping_) {
    co_await world_.Sleep(scheduler_.Between({}, 3s));
    Collection& collection = scheduler_.Pick(collections_);
    Status outcome;
    if (scheduler_.OneIn(3)) {
      outcome = co_await Import(collection);
    } else {
      outcome = co_await RunOtherJob(collection);
    }
    scheduler_.Trace("{}: the job ends: {}", collection.name, outcome.message());
    ++tally_[outcome.ok() ? "jobs that succeeded" : "jobs refused, failed or left running"];
    if (outcome.code() == Code::kInternal)
      scheduler_.Fail("a job met an internal error: " + outcome.message());
  }
  --running_;
}

Task<Status> Workload::AwaitJob(Coordinator& server, std::int64_t job_id) {
  api::GetJobRequest request;
  request.job_id = job_id;
  request.__set_wait_ms(scheduler_.OneIn(6) ? static_cast<std::int32_t>(scheduler_.Below(500))
                                            : 6000);
  CO_ASSIGN_OR_RETURN(api::GetJobReply reply,
                      co_await world_.Call(server, &Service::GetJob, request, 8s));
  if (reply.job.state == api::JobState::RUNNING && scheduler_.OneIn(2)) {
    api::CancelJobRequest cancel;
    cancel.job_id = job_id;
    CO_ASSIGN_OR_RETURN(const api::CancelJobReply cancelled,
                        co_await world_.Call(server, &Service::CancelJob, cancel, 8s));
    reply.job = cancelled.job;
  }
  if (reply.job.state == api::JobState::SUCCEEDED) co_return Status();
  co_return Status(
      reply.job.__isset.error_code ? ErrorCodeOf(reply.job.error_code) : Code::kUnavailable,
      reply.job.step + reply.job.error_message);
}

Task<Status> Workload::Import(Collection& collection) {
  Coordinator& server = world_.coordinator();
  const std::uint64_t began = scheduler_.NextMoment();
  const std::int64_t value = ++last_value_;
  const Ids ids = BeginWrite(collection, value, began, true);
  api::BeginImportRequest begin;
  begin.collection = collection.name;
  const auto begun = co_await world_.Call(server, &Service::BeginImport, begin, 8s);
  Release(collection, ids);  // From now on a write wins over the import.
  CO_RETURN_IF_ERROR(begun.status());

  api::ImportBatchRequest batch;
  batch.job_id = begun->job.id;
  batch.vectors = RandomVectors(ids.size());
  batch.__set_ids(PointIds(ids));
  batch.__set_payloads(std::vector(ids.size(), PayloadOf(value)));
  const auto sent = co_await world_.Call(server, &Service::ImportBatch, batch, 8s);
  if (!sent.ok()) {
    api::CancelJobRequest cancel;
    cancel.job_id = batch.job_id;
    static_cast<void>(co_await world_.Call(server, &Service::CancelJob, cancel, 8s));
    co_return sent.status();
  }
  api::FinishImportRequest finish;
  finish.job_id = batch.job_id;
  CO_RETURN_IF_ERROR((co_await world_.Call(server, &Service::FinishImport, finish, 8s)).status());
  const std::size_t promotions = promotions_;
  CO_RETURN_IF_ERROR(co_await AwaitJob(server, batch.job_id));
  if (promotions == promotions_) Acknowledge(collection, ids, began, true);
  co_return Status();
}

template <typename Request, typename Reply>
Task<Status> Workload::RunJob(coordinator::ServiceMethod<Request, Reply> method,
                              const Request& request) {
  Coordinator& server = world_.coordinator();
  CO_ASSIGN_OR_RETURN(const Reply started, co_await world_.Call(server, method, request, 8s));
  scheduler_.Trace("{}: job {} starts, of kind {}", started.job.collection, started.job.id,
                   api::to_string(started.job.kind));
  co_return co_await AwaitJob(server, started.job.id);
}

Task<Status> Workload::Drain() {
  api::DrainNodeRequest drain;
  drain.node = FormatId(world_.machine(scheduler_.Below(world_.size())).folder.node_id);
  const Status drained = co_await RunJob(&Service::DrainNode, drain);
  api::UndrainNodeRequest undrain;
  undrain.node = drain.node;
  static_cast<void>(co_await world_.Call(&Service::UndrainNode, undrain));
  co_return drained;
}

Task<Status> Workload::RunOtherJob(const Collection& collection) {
  const std::size_t choice = scheduler_.Below(8);
  if (choice == 7) co_return co_await Drain();
  if (choice == 6) {
    const api::RebalanceRequest rebalance;
    co_return co_await RunJob(&Service::Rebalance, rebalance);
  }
  if (choice < 2) {
    api::RebuildRequest rebuild;
    rebuild.collection = collection.name;
    if (choice == 0) rebuild.__set_shard(0);
    co_return co_await RunJob(&Service::Rebuild, rebuild);
  }
  if (choice < 4) {
    api::ReshardRequest reshard;
    reshard.collection = collection.name;
    reshard.__set_replicas(static_cast<std::int32_t>(1 + scheduler_.Below(choice == 2 ? 2 : 3)));
    if (choice == 2) reshard.__set_shards(static_cast<std::int32_t>(1 + scheduler_.Below(3)));
    co_return co_await RunJob(&Service::Reshard, reshard);
  }
  CO_ASSIGN_OR_RETURN(const coordinator::CollectionPtr record,
                      world_.view()->Find(collection.name));
  api::MoveReplicaRequest move;
  move.collection = collection.name;
  move.shard = static_cast<std::int32_t>(scheduler_.Below(record->shards.size()));
  move.__set_from_node(FormatId(scheduler_.Pick(record->shards[move.shard].replicas).node_id));
  move.to_node = FormatId(world_.machine(scheduler_.Below(world_.size())).folder.node_id);
  co_return co_await RunJob(&Service::MoveReplica, move);
}

// ---- Writes that are given up ----

bool Workload::IsOnSomeDisk(const GivenUp& write) {
  const auto holds = [&](const StoredReplicas& replicas) {
    return std::ranges::any_of(replicas, [&](const auto& replica) {
      const auto point = replica.second.points.find(KeyOfNumber(write.id));
      return replica.first.collection_id == write.collection_id &&
             point != replica.second.points.end() &&
             point->second.payload == PayloadOf(write.value);
    });
  };
  return std::ranges::any_of(world_.network().machines(), [&](const Machine& machine) {
    return holds(machine.folder.replicas) || std::ranges::any_of(machine.folder.set_aside, holds);
  });
}

void Workload::BeginToGiveUpWrites(const std::string& name) {
  Collection& collection = *std::ranges::find(collections_, name, &Collection::name);
  ++collection.is_giving_up_writes;
  ++promotions_;
  const std::int64_t collection_id = (*world_.view()->Find(name))->id;
  for (std::int64_t id = 0; id < std::ssize(collection.points); ++id) {
    PointHistory& history = collection.points.at(id);
    const GivenUp write{&collection, id, history.CertainValue(), collection_id, history.writes()};
    if (write.value != kAbsent && IsOnSomeDisk(write)) given_up_.push_back(write);
    history.AllowAll();
  }
}

void Workload::EndGivingUpWrites(const std::string& name) {
  --std::ranges::find(collections_, name, &Collection::name)->is_giving_up_writes;
}

void Workload::BeginToGiveUpAll() {
  alias_.AllowAll();
  for (const Collection& collection : collections_) BeginToGiveUpWrites(collection.name);
}

void Workload::EndGivingUpAll() {
  for (const Collection& collection : collections_) EndGivingUpWrites(collection.name);
}

void Workload::CheckGivenUpWritesAreKept() {
  for (const GivenUp& write : std::exchange(given_up_, {})) {
    if (write.collection->points.at(write.id).writes() > write.writes || IsOnSomeDisk(write))
      continue;
    scheduler_.Fail(
        fmt::format("the last copy of value {} of point {} of {} was destroyed, and not set aside",
                    write.value, write.id, write.collection->name));
  }
}

// ---- The end ----

void Workload::CheckReplicasAgree(const coordinator::Collection& collection) {
  std::set<std::string> keys;
  for (const std::uint32_t shard : collection.AllShards()) {
    const ReplicaKey key{collection.id, static_cast<std::int32_t>(shard),
                         collection.shards[shard].generation};
    // A move may still be under way, whose target does not count.
    const auto replicas =
        std::ranges::count(collection.shards[shard].replicas, 0, &coordinator::Replica::replaces);
    if (replicas != collection.replicas) {
      scheduler_.Fail(fmt::format("shard {} of {} has {} replicas, not {}", shard, collection.name,
                                  replicas, collection.replicas));
    }
    std::optional<StoredPoints> first;
    for (const std::int64_t node_id : collection.shards[shard].InSync()) {
      const StoredPoints& points = world_.machine(node_id - 1).folder.replicas[key].points;
      if (points != first.value_or(points))
        scheduler_.Fail(
            fmt::format("the replicas of shard {} of {} differ", shard, collection.name));
      first = points;
    }
    for (const auto& point : first.value_or(StoredPoints())) {
      if (!keys.insert(point.first).second)
        scheduler_.Fail("a point is in two shards of " + collection.name);
    }
  }
}

Task<Status> Workload::UseAtRest(Collection& collection) {
  // This reconciles every shard's log, as the next write to each would.
  api::DeletePointsRequest request;
  request.collection = collection.name;
  request.__isset.ids = true;
  for (std::int64_t id = kPoints; id < std::int64_t{kPoints} * 4; ++id)
    request.ids.emplace_back().__set_number(id);
  CO_RETURN_IF_ERROR((co_await world_.Call(&Service::DeletePoints, request)).status());
  CO_RETURN_IF_ERROR(co_await Get(world_.coordinator(), collection));
  CO_RETURN_IF_ERROR(co_await Count(world_.coordinator(), collection));
  CO_RETURN_IF_ERROR(co_await Search(world_.coordinator(), collection));
  CO_RETURN_IF_ERROR(co_await Upsert(world_.coordinator(), collection));
  co_return co_await Get(world_.coordinator(), collection);
}

// Once all has been quiet for a while, every standby must answer without the active coordinator.
Task<> Workload::CheckStandbysServe() {
  if (world_.standbys().empty()) co_return;
  co_await world_.Sleep(5s);
  world_.coordinator().Kill();
  for (Coordinator* standby : world_.standbys()) {
    for (Collection& collection : collections_) {
      Status outcome = co_await Get(*standby, collection);
      if (outcome.ok()) outcome = co_await Search(*standby, collection);
      if (!outcome.ok()) scheduler_.Fail("a standby does not serve: " + outcome.message());
    }
  }
}

Task<> Workload::CheckAtRest() {
  for (Collection& collection : collections_) {
    Status outcome = co_await UseAtRest(collection);
    if (!outcome.ok()) {  // A call whose message was lost may have had yet to time out.
      co_await world_.Sleep(2 * coordinator::NodeClient::kTimeout);
      outcome = co_await UseAtRest(collection);
    }
    if (!outcome.ok())
      co_return scheduler_.Fail("a call fails though all is well: " + outcome.message());
    CheckReplicasAgree(**world_.view()->Find(collection.name));
  }
  co_await CheckStandbysServe();
}

}  // namespace gorgeous::simulation
