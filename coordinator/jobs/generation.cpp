#include "coordinator/jobs/generation.h"

#include <algorithm>
#include <cmath>

#include "common/points/payload.h"
#include "common/process/crash_point.h"
#include "common/process/random_id.h"
#include "coordinator/jobs/dealing.h"
#include "coordinator/partition.h"
#include "coordinator/placement.h"
#include "coordinator/replication/catch_up.h"
#include "thrift/api_limits.h"

namespace gorgeous::coordinator {
namespace {

// Where its steps end, in a job's progress.
constexpr double kBuilt = 0.95;
constexpr double kCopied = 0.99;
// What a set spends on a key besides its bytes.
constexpr std::uint64_t kBytesPerChangedKey = 80;
constexpr std::size_t kLeastKeysPerTurn = 256;

// While it is in use, `plan` may change only through it. Readers share a copy, since calls that are
// under way keep theirs.
Layout InPlan(Collection& plan) {
  const auto copy = std::make_shared<CollectionPtr>(std::make_shared<Collection>(plan));
  return {[copy] { return *copy; },
          [copy, &plan](const CollectionEdit& edit) {
            Status outcome = edit(plan);
            *copy = std::make_shared<Collection>(plan);
            return outcome;
          }};
}

}  // namespace

void AssignBudgets(Collection& plan) {
  std::vector<std::uint64_t> points(plan.shards.size());
  std::ranges::transform(plan.shards, points.begin(), &Shard::points);
  const std::vector<std::uint64_t> parts = DivideBudget(plan.budget.bytes, points);
  for (std::size_t i = 0; i < parts.size(); ++i) plan.shards[i].budget_bytes = parts[i];
}

Generation::Generation(const JobTools& tools, RunningJob& job, const CollectionPtr& collection)
    : tools_(tools),
      job_(job),
      number_(RandomId()),
      lane_(tools.lanes.Of(collection)),
      build_(tools.calls, job, number_),
      base_(collection) {}

Generation::~Generation() {
  if (listening_) lane_->TakeTurn()->log().Listen(nullptr);
}

// Spreads the work over the nodes that seem well.
ClusterBuild::Places Generation::ChoosePlaces(const Collection& collection,
                                              const std::vector<std::uint32_t>& shards,
                                              std::int32_t first_pile) const {
  ClusterBuild::Places places;
  CopyCounts given;
  for (const std::uint32_t shard : shards) {
    const std::int64_t node_id = std::ranges::min(
        collection.shards[shard].InSync(), {},
        [&](std::int64_t id) { return std::pair(tools_.calls.nodes().IsSuspect(id), given[id]); });
    ++given[node_id];
    places[shard] = {node_id, first_pile + static_cast<std::int32_t>(shard)};
  }
  return places;
}

Status Generation::Begin(std::optional<std::uint32_t> shard, const std::optional<JobGoal>& layout) {
  const Lane::Turn writer = lane_->TakeTurn();
  ASSIGN_OR_RETURN(base_, tools_.catalog.Refresh(*base_));
  const std::vector<std::uint32_t> shards = shard ? std::vector{*shard} : base_->AllShards();
  std::vector<std::uint32_t> written = shards;
  std::erase_if(written, [&](std::uint32_t one) { return base_->shards[one].blank; });
  RETURN_IF_ERROR(writer->Prepare(written));
  ASSIGN_OR_RETURN(base_, tools_.catalog.Refresh(*base_));

  plan_ = *base_;
  GiveUpMoves(plan_, [](std::uint32_t, const Copy&) { return true; });
  sources_ = ChoosePlaces(plan_, shards, 0);
  if (layout) {
    std::vector<CollectionPtr> others = tools_.catalog.Collections();
    std::erase_if(others, [&](const CollectionPtr& other) { return other->id == plan_.id; });
    Result<std::vector<Shard>> placed = PlaceShards(
        layout->shards, layout->replicas, OpenNodes(tools_.calls.nodes().States()), others);
    // There were enough when the job began, so the others may come back.
    if (!placed.ok()) return {Code::kUnavailable, placed.status().message()};
    plan_.shards = *std::move(placed);
    plan_.replicas = layout->replicas;
    plan_.partitioning = layout->partitioning;
  }
  targets_ = ChoosePlaces(plan_, layout ? plan_.AllShards() : shards, kMaxShards);

  std::set<std::int64_t> nodes;
  for (const auto& entry : sources_) nodes.insert(entry.second.node_id);
  for (const auto& entry : targets_) {
    for (const Copy& copy : plan_.shards[entry.first].copies) nodes.insert(copy.node_id);
  }
  RETURN_IF_ERROR(tools_.catalog.BeginGeneration(job_.Snapshot().id, number_, nodes));
  ASSIGN_OR_RETURN(ClusterBuild::Start start, build_.Begin(*base_, sources_, targets_));
  highest_id_ = start.highest_id;
  for (const std::uint32_t one : shards) {
    base_points_ += start.points[one];
    if (!layout) plan_.shards[one].points = start.points[one];
  }
  listening_ = true;
  writer->log().Listen([this](std::span<const std::string> keys) { NoteChanged(keys); });
  return {};
}

void Generation::NoteChanged(std::span<const std::string> keys) {
  if (changed_bytes_ > kMaxChangedBytes) return;
  for (const std::string& key : keys) {
    if (changed_.insert(key).second) changed_bytes_ += key.size() + kBytesPerChangedKey;
  }
  if (changed_bytes_ <= kMaxChangedBytes) return;
  job_.Cancel(Error(
      Code::kLimitExceeded,
      "{} points were written during the job, too many to keep track of: run it under fewer writes",
      changed_.size()));
}

Status Generation::Stage(std::vector<internal::Rows> rows, bool replacing) {
  // Without a router an old point is in the pile that its new row goes to.
  return build_.Stage(sources_, std::move(rows), replacing && base_->router && base_points_ > 0);
}

Status Generation::BuildInPlace(const std::vector<std::uint32_t>& shards) {
  std::erase_if(sources_, [&](const auto& entry) {
    return !std::ranges::binary_search(shards, entry.first);
  });
  targets_ = sources_;
  return Build({0, kBuilt});
}

Status Generation::DealAndBuild() {
  dealt_ = true;
  ASSIGN_OR_RETURN(ClusterBuild::Sizes sizes, Deal(build_, job_, plan_, sources_, targets_));
  plan_.router_id = plan_.router ? number_ : 0;
  if (plan_.router) RETURN_IF_ERROR(tools_.catalog.PutRouter(number_, plan_.router));
  for (const std::uint32_t shard : plan_.AllShards()) plan_.shards[shard].points = sizes[shard];
  AssignBudgets(plan_);
  return Build({kDealingShare, kBuilt});
}

Status Generation::Build(ClusterBuild::Span span) {
  ASSIGN_OR_RETURN(const ClusterBuild::Sizes sizes, build_.Finish(plan_, targets_, span));
  for (const auto& [shard, place] : targets_) {
    Shard& record = plan_.shards[shard];
    record.generation = number_;
    record.points = sizes.at(shard);
    record.blank = false;
    for (Copy& copy : record.copies) copy.in_sync = copy.node_id == place.node_id;
  }
  return {};
}

// Each node fetches its replicas one after another, and all nodes at once.
Status Generation::CopyToOthers() {
  std::map<std::int64_t, std::vector<std::uint32_t>> wanted;
  double copies = 0;
  for (const auto& entry : targets_) {
    for (const Copy& copy : plan_.shards[entry.first].copies) {
      if (!copy.in_sync) wanted[copy.node_id].push_back(entry.first);
      copies += copy.in_sync ? 0 : 1;
    }
  }
  std::atomic<int> finished = 0;
  const CopyProgress progress = [&](double) {
    job_.SetProgress("copying to the other replicas",
                     std::lerp(kBuilt, kCopied, finished / copies));
    return job_.CheckNotCancelled();
  };
  std::map<std::int64_t, std::future<Status>> fetches;
  for (const auto& entry : wanted) {
    fetches[entry.first] = std::async(std::launch::async, [&]() -> Status {
      for (const std::uint32_t shard : entry.second) {
        RETURN_IF_ERROR(CopyReplica(tools_.calls, plan_, shard, targets_.at(shard).node_id,
                                    entry.first, progress));
        ++finished;
      }
      return {};
    });
  }
  for (auto& entry : fetches) entry.second.wait();
  for (auto& [node_id, fetch] : fetches) {
    // A node that is away catches up later. Any other failure would cost a replica for nothing.
    Status outcome = fetch.get();
    if (!outcome.ok() && !tools_.calls.nodes().IsSuspect(node_id)) return outcome;
    for (const std::uint32_t shard : wanted[node_id])
      plan_.shards[shard].CopyOn(node_id)->in_sync = outcome.ok();
  }
  return job_.CheckNotCancelled();
}

// Takes twice what was written since its last turn, so that it gains on any writers.
Result<bool> Generation::RepeatSomeWrites(PointWriter& old, PointWriter& made) {
  const std::vector<std::uint32_t> shards = ShardsIn(targets_);
  ASSIGN_OR_RETURN(base_, tools_.catalog.Refresh(*base_));
  std::vector<std::uint32_t> sources = ShardsIn(sources_);
  std::erase_if(sources, [&](std::uint32_t shard) { return base_->shards[shard].blank; });
  RETURN_IF_ERROR(old.Prepare(sources));
  RETURN_IF_ERROR(job_.CheckNotCancelled());
  const std::size_t keys_per_step =
      kMaxFrameBytes / (plan_.space.vector_bytes() + kMaxPayloadBytes + kMaxIdBytes);
  const std::size_t quota =
      std::max(kLeastKeysPerTurn, 2 * (changed_.size() - changed_after_last_turn_));
  for (std::size_t done = 0;
       done < std::min(quota, 2 * kMaxPointsPerRequest) && !changed_.empty();) {
    RETURN_IF_ERROR(FirstOf(made.log().Level(shards)));
    const Status room = FirstOf(made.log().AwaitRoom(shards));
    if (room.code() == Code::kOverloaded) break;
    RETURN_IF_ERROR(room);
    std::vector<std::string> keys;
    for (; keys.size() < keys_per_step && !changed_.empty(); ++done) {
      keys.push_back(std::move(changed_.extract(changed_.begin()).value()));
      changed_bytes_ -= keys.back().size() + kBytesPerChangedKey;
    }
    RETURN_IF_ERROR(made.Mirror(old, sources, shards, !dealt_, keys));
  }
  changed_after_last_turn_ = changed_.size();
  return changed_.empty();
}

// The shards that it has not built may have changed their nodes meanwhile.
Status Generation::Install(Collection& edited) const {
  std::vector<Shard> shards = plan_.shards;
  for (std::uint32_t i = 0; i < shards.size(); ++i) {
    if (targets_.contains(i)) continue;
    shards[i].copies = edited.shards[i].copies;
    shards[i].blank = edited.shards[i].blank;
  }
  edited = plan_;
  edited.shards = std::move(shards);
  edited.provisional = false;
  return {};
}

Status Generation::Commit() {
  RETURN_IF_ERROR(CopyToOthers());
  job_.SetProgress("repeating recent writes", kCopied);
  PointWriter made(tools_.calls, InPlan(plan_));
  while (true) {
    const Lane::Turn writer = lane_->TakeTurn();
    ASSIGN_OR_RETURN(const bool level, RepeatSomeWrites(*writer, made));
    if (!level) continue;
    // The only copy of a new shard must not be on a node that has gone since it built that.
    made.log().DoubtAll();
    RETURN_IF_ERROR(FirstOf(made.log().Level(ShardsIn(targets_))));
    RETURN_IF_ERROR(job_.CheckNotCancelled());
    CrashPoint("coordinator-before-commit");
    RETURN_IF_ERROR(tools_.catalog.CommitJob(
        job_.Snapshot(), [this](Collection& edited) { return Install(edited); }));
    CrashPoint("coordinator-committed");
    writer->log().Listen(nullptr);
    listening_ = false;
    return {};
  }
}

}  // namespace gorgeous::coordinator
