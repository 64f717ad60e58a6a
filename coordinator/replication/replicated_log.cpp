#include "coordinator/replication/replicated_log.h"

#include <algorithm>

#include "common/process/crash_point.h"
#include "common/process/log.h"
#include "common/process/random_id.h"
#include "coordinator/catalog/rollback_edits.h"
#include "coordinator/membership/catalog_copier.h"
#include "coordinator/membership/standbys.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;

// Each call to a node takes a connection of its own, so this bounds those.
constexpr std::size_t kShardsAtOnce = 32;
constexpr auto kMaxCapacityWait = 2s;
// The checks slow down, so that many waiting collections do not keep a node busy with them.
constexpr Clock::duration kFirstCapacityCheckDelay = 10ms;
constexpr Clock::duration kLongestCapacityCheckDelay = 100ms;

// After one of these errors the node has certainly changed nothing.
bool IsRefusal(const Status& error) {
  return error.code() == Code::kFailedPrecondition || error.code() == Code::kInvalidArgument;
}

std::vector<std::string> KeysOf(const LogEntry& entry) {
  std::vector<std::string> keys = entry.keys;
  keys.insert(keys.end(), entry.removals.begin(), entry.removals.end());
  return keys;
}

// Takes the next shards to call at once off the front of `rest`.
std::span<const std::uint32_t> TakeSome(std::span<const std::uint32_t>& rest) {
  const std::span<const std::uint32_t> some = rest.first(std::min(rest.size(), kShardsAtOnce));
  rest = rest.subspan(some.size());
  return some;
}

}  // namespace

Status FirstOf(const Failures& failures) {
  return failures.empty() ? Status() : failures.begin()->second;
}

Failures FailAll(std::span<const std::uint32_t> shards, const Status& error) {
  Failures failures;
  for (const std::uint32_t shard : shards) failures[shard] = error;
  return failures;
}

ReplicatedLog::State& ReplicatedLog::StateOf(const Collection& collection, std::uint32_t shard) {
  State& state = states_[shard];
  const std::int64_t generation = collection.shards[shard].generation;
  if (state.generation != generation) state = {generation};
  return state;
}

Task<ReplicatedLog::Examinations> ReplicatedLog::Examine(const Collection& collection,
                                                         std::span<const std::uint32_t> shards,
                                                         bool only_joined, Failures& failures) {
  std::map<std::uint32_t, ShardAppend> questions;
  for (const std::uint32_t shard : shards) {
    const Shard& record = collection.shards[shard];
    const bool needs_witnesses = !KnowsEndOfLog(record, StateOf(collection, shard).known);
    ShardAppend& question = questions[shard];
    question.options.with_migration_intents = true;
    for (const Replica& replica : record.replicas) {
      const bool has_joined = cluster_.membership.IsConnected(replica.node_id);
      if (replica.in_sync ? has_joined || !only_joined : has_joined && needs_witnesses) {
        question.nodes.push_back(replica.node_id);
      }
    }
  }
  auto answers = co_await AppendToReplicas(cluster_, collection, questions);

  const Result<CollectionPtr> now = shard_map_->Get();
  Examinations examined;
  for (const std::uint32_t shard : shards) {
    const Shard& record = collection.shards[shard];
    // A node from a branch of the catalog that was given up loses its replicas as it joins.
    if (!now.ok() || (*now)->shards[shard].InSync() != record.InSync()) {
      failures[shard] = now.ok() ? Error(Code::kUnavailable,
                                         "shard {}: its replicas have changed: try again", shard)
                                 : now.status();
      continue;
    }
    ReplicaReplies& replies = answers[shard];
    for (const std::int64_t node_id : record.InSync()) {
      if (replies.contains(node_id)) continue;
      replies.emplace(node_id, cluster_.AttributeTo(node_id, shard,
                                                    {Code::kUnavailable, "the node is not live"}));
    }
    const Verdict verdict =
        FindCurrentReplica(cluster_, collection, shard, states_[shard].known, replies);
    // A later coordinator must come to the same verdict. If this write fails, the next look repeats
    // it.
    if (verdict.stopped && states_[shard].known.acknowledged > record.watermark) {
      static_cast<void>(co_await RecordWatermarks(/*clean=*/false));
    }
    shard_map_->SetStopped(collection, shard, verdict.stopped ? verdict.error.message() : "");
    states_[shard].agreed = false;
    Status outcome = verdict.error;
    if (outcome.ok())
      outcome = co_await Accept(collection, shard, verdict, *replies.at(verdict.node_id));
    if (!outcome.ok()) {
      states_[shard].reconciled = false;
      failures[shard] = outcome;
      continue;
    }
    std::erase_if(replies,
                  [&](const auto& reply) { return !record.ReplicaOn(reply.first)->in_sync; });
    examined[shard] = {verdict.node_id, replies.at(verdict.node_id)->position, std::move(replies)};
  }
  co_return examined;
}

Task<Status> ReplicatedLog::Accept(const Collection& collection, std::uint32_t shard,
                                   const Verdict& verdict, const ReplicaState& furthest) {
  const Watermark reached = furthest.position.watermark();
  const CollectionEdit protect = [&](Collection& edited) {
    Shard& record = edited.shards[shard];
    for (Replica& replica : record.replicas) {
      if (std::ranges::count(verdict.unexamined, replica.node_id) == 0) continue;
      replica.keep_beyond = std::min(replica.keep_beyond.value_or(reached), reached);
    }
    if (!verdict.gives_up_writes) return Status();
    record.watermark = reached;
    record.may_hold_duplicates = !edited.placed_by_id();
    return Status();
  };
  const std::function<Status()> keep = [&] {
    return KeepSupersededReplicas(cluster_.catalog, collection.id);
  };
  if (verdict.gives_up_writes) CO_RETURN_IF_ERROR(co_await cluster_.WriteCatalog(keep));
  if (verdict.gives_up_writes || !verdict.unexamined.empty()) {
    CO_RETURN_IF_ERROR(co_await shard_map_->Edit(protect));
  }
  // Standbys must know that it may hold duplicates before it serves.
  if (verdict.gives_up_writes) CO_RETURN_IF_ERROR(co_await cluster_.standbys.AwaitCurrent());
  State& state = states_[shard];
  if (verdict.gives_up_writes) {
    LogWarning("shard {} of '{}' goes on without its lost writes", shard, collection.name);
    state = {state.generation};
  }
  const Shard& record = collection.shards[shard];
  if (!state.known.acknowledged) {
    state.known.acknowledged =
        record.clean && !verdict.gives_up_writes ? record.watermark : reached;
    if (!record.clean) schedule_.NoteUse(cluster_.runtime.Now());
  }
  if (furthest.position != state.next_from) state.reconciled = false;
  state.next_from = furthest.position;
  state.migration_intents = furthest.migration_intents;
  const std::shared_ptr<Listener> listener = listener_.lock();
  if (listener && furthest.position.stamp == state.unknown_stamp)
    listener->OnChanged(state.unknown_keys);
  co_return Status();
}

Task<Status> ReplicatedLog::CheckHasCurrentReplica(std::uint32_t shard) {
  CO_ASSIGN_OR_RETURN(const CollectionPtr collection, shard_map_->Get());
  const Shards one = {shard};
  Failures failures;
  co_await Examine(*collection, one, /*only_joined=*/true, failures);
  co_return FirstOf(failures);
}

Task<Failures> ReplicatedLog::Verify(const Shards& shards) {
  Failures failures;
  for (std::span rest(shards); !rest.empty();) failures.merge(co_await VerifySome(TakeSome(rest)));
  co_return failures;
}

Task<Failures> ReplicatedLog::VerifySome(std::span<const std::uint32_t> shards) {
  const Result<CollectionPtr> collection = shard_map_->Get();
  if (!collection.ok()) co_return FailAll(shards, collection.status());
  Failures failures;
  const Examinations examined =
      co_await Examine(**collection, shards, /*only_joined=*/true, failures);
  std::map<std::uint32_t, ShardAppend> activations;
  Shards differing;
  for (const auto& [shard, found] : examined) {
    std::size_t equal = 0;
    std::size_t away = 0;
    for (const auto& [node_id, reply] : found.replies) {
      away += reply.status().retryable() ? 1 : 0;
      if (!reply.ok() || reply->position != found.furthest) continue;
      ++equal;
      if (reply->active) continue;
      activations[shard].nodes.push_back(node_id);
      activations[shard].options.activate_at = found.furthest;
    }
    State& state = states_[shard];
    state.agreed = equal == found.replies.size();
    if (state.agreed) state.known.committed = found.furthest;
    if (equal + away == found.replies.size()) continue;
    state.reconciled = false;
    differing.push_back(shard);
  }
  const auto activated = co_await AppendToReplicas(cluster_, **collection, activations);
  for (const auto& [shard, replies] : activated) {
    for (const auto& [node_id, reply] : replies) {
      if (!reply.ok()) failures[shard] = reply.status();
    }
  }
  failures.merge(co_await Reconcile(differing));
  co_return failures;
}

Task<Failures> ReplicatedLog::Reconcile(const Shards& shards) {
  const Result<CollectionPtr> collection = shard_map_->Get();
  if (!collection.ok()) co_return FailAll(shards, collection.status());
  Shards unreconciled;
  for (const std::uint32_t shard : shards) {
    if (!StateOf(**collection, shard).reconciled) unreconciled.push_back(shard);
  }
  Failures failures;
  for (std::span<const std::uint32_t> rest(unreconciled); !rest.empty();) {
    failures.merge(co_await ReconcileSome(TakeSome(rest)));
  }
  co_return failures;
}

Task<Status> ReplicatedLog::ReconcileAfresh(std::uint32_t shard) {
  states_[shard].reconciled = false;
  const Shards one = {shard};
  co_return FirstOf(co_await Reconcile(one));
}

Task<Failures> ReplicatedLog::ReconcileSome(std::span<const std::uint32_t> shards) {
  const Result<CollectionPtr> collection = shard_map_->Get();
  if (!collection.ok()) co_return FailAll(shards, collection.status());
  Failures failures;
  Examinations examined = co_await Examine(**collection, shards, /*only_joined=*/false, failures);
  NodesByShard aligned;
  Entries barriers;
  for (auto& [shard, found] : examined) {
    for (auto& [node_id, reply] : found.replies) {
      if (reply.ok() && reply->position != found.furthest) {
        LogPosition last;
        reply = co_await RelayLog(cluster_, **collection, shard, found.furthest_node, node_id,
                                  reply->position, last);
      }
      if (reply.ok() && reply->position == found.furthest) aligned[shard].push_back(node_id);
    }
    barriers.emplace(shard, LogEntry());
  }
  // The empty entry is a barrier. An old append that the network still holds names the position
  // before it, and so can no longer apply.
  const AppendOptions options{.skip_budget_check = true};
  if (!barriers.empty()) failures.merge(co_await AppendSome(barriers, options, aligned));
  co_return failures;
}

Task<Failures> ReplicatedLog::Append(Entries& entries, const AppendOptions& options) {
  const NodesByShard whole_sets;
  Failures failures;
  while (!entries.empty()) {
    Entries some;
    while (!entries.empty() && some.size() < kShardsAtOnce)
      some.insert(entries.extract(entries.begin()));
    failures.merge(co_await AppendSome(some, options, whole_sets));
  }
  co_return failures;
}

void ReplicatedLog::RaiseWatermarks(Collection& edited) const {
  for (const auto& [shard, state] : states_) {
    if (shard >= edited.shards.size() || state.generation != edited.shards[shard].generation)
      continue;
    Watermark& watermark = edited.shards[shard].watermark;
    watermark = std::max(watermark, state.known.acknowledged.value_or(watermark));
  }
}

Task<Status> ReplicatedLog::RecordWatermarks(bool clean) {
  const CollectionEdit record = [&](Collection& edited) {
    RaiseWatermarks(edited);
    for (const std::uint32_t shard : edited.AllShards()) {
      if (clean && StateOf(edited, shard).known.acknowledged) edited.shards[shard].clean = true;
    }
    return Status();
  };
  Status outcome;
  if (schedule_.in_use()) outcome = co_await shard_map_->Edit(record);
  schedule_.NoteRecorded(cluster_.runtime.Now(), clean && outcome.ok());
  co_return outcome;
}

Task<Result<CollectionPtr>> ReplicatedLog::PrepareToAppend(const Entries& entries) {
  CO_RETURN_IF_ERROR(co_await shard_map_->Confirm());
  CO_ASSIGN_OR_RETURN(CollectionPtr collection, shard_map_->Get());
  schedule_.NoteUse(cluster_.runtime.Now());
  // A shard's first entry is a barrier, after which it is recorded as written, and as not clean.
  const auto claims_clean = [&](const auto& entry) {
    const Shard& shard = collection->shards[entry.first];
    return shard.clean && !shard.never_written;
  };
  if (std::ranges::none_of(entries, claims_clean)) co_return collection;
  // The other shards that are in use are likely to be next, and share this write of the catalog.
  const CollectionEdit take_back = [&](Collection& edited) {
    for (const std::uint32_t shard : edited.AllShards()) {
      if (entries.contains(shard) || StateOf(edited, shard).reconciled)
        edited.shards[shard].clean = false;
    }
    return Status();
  };
  CO_RETURN_IF_ERROR(co_await shard_map_->Edit(take_back));
  co_return shard_map_->Get();
}

Task<Failures> ReplicatedLog::AppendSome(Entries& entries, const AppendOptions& options,
                                         const NodesByShard& nodes) {
  const Result<CollectionPtr> collection = co_await PrepareToAppend(entries);
  if (!collection.ok()) co_return FailAll(ShardsIn(entries), collection.status());
  const std::int64_t revision = cluster_.catalog.view()->cluster().revision;
  std::map<std::uint32_t, ShardAppend> appends;
  std::map<std::uint32_t, LogPosition> positions;
  for (auto& [shard, entry] : entries) {
    entry.previous = states_[shard].next_from;
    entry.stamp = cluster_.runtime.RandomId();
    entry.epoch = std::max(revision, entry.previous.epoch);
    positions[shard] = entry.position();
    appends[shard] = {nodes.empty() ? (*collection)->shards[shard].InSync() : nodes.at(shard),
                      &entry, options};
  }
  const auto replies = co_await AppendToReplicas(cluster_, **collection, appends);
  Failures failures;
  NodesByShard survivors;
  for (const auto& [shard, own] : replies) {
    Result<std::vector<std::int64_t>> left = Survivors(shard, own, positions[shard]);
    if (left.ok()) {
      survivors[shard] = *std::move(left);
    } else {
      failures[shard] = left.status();
    }
  }
  failures.merge(co_await RecordInSync(*collection, std::move(survivors), positions));

  for (const auto& [shard, own] : replies) {
    NoteOutcome(shard, entries[shard], own, !failures.contains(shard));
  }
  co_return failures;
}

void ReplicatedLog::NoteOutcome(std::uint32_t shard, const LogEntry& entry,
                                const ReplicaReplies& replies, bool succeeded) {
  State& state = states_[shard];
  if (!succeeded) {
    const bool all_refused = std::ranges::all_of(
        replies, [](const auto& reply) { return IsRefusal(reply.second.status()); });
    if (all_refused) return;
    state.agreed = false;
    if (!std::exchange(state.reconciled, false)) return;
    state.unknown_stamp = entry.stamp;
    state.unknown_keys = KeysOf(entry);
    return;
  }
  state.reconciled = state.agreed = true;
  state.next_from = entry.position();
  state.known = {entry.position().watermark(), entry.position()};
  state.unknown_keys.clear();
  if (const std::shared_ptr<Listener> listener = listener_.lock())
    listener->OnChanged(KeysOf(entry));
  if (entry.migration_number == 0) return;
  state.migration_intents = {entry.migration_number};
  for (const std::int32_t index : entry.migrated) {
    state.migration_intents.keys.push_back(entry.keys[index]);
  }
}

Result<std::vector<std::int64_t>> ReplicatedLog::Survivors(std::uint32_t shard,
                                                           const ReplicaReplies& replies,
                                                           const LogPosition& position) {
  Status failure(Code::kUnavailable,
                 fmt::format("shard {}: its replicas have moved on: try again", shard));
  Status behind;
  Status stalled;
  std::vector<std::int64_t> working;
  std::vector<std::int64_t> stuck;
  for (const auto& [node_id, reply] : replies) {
    if (!reply.ok() && failure.retryable()) failure = reply.status();
    if (!reply.ok() || reply->position != position) continue;
    const Status backpressure = cluster_.AttributeTo(node_id, shard, reply->backpressure);
    const bool is_stuck = !backpressure.ok() && backpressure.code() != Code::kOverloaded;
    (is_stuck ? stuck : working).push_back(node_id);
    if (!backpressure.ok()) (is_stuck ? stalled : behind) = backpressure;
  }
  if (working.empty() && stuck.empty()) return failure;
  // A replica that cannot index at all leaves the set, or it would stop the writes for good.
  states_[shard].backpressure = working.empty() ? stalled : behind;
  return working.empty() ? stuck : working;
}

Task<Failures> ReplicatedLog::RecordInSync(CollectionPtr collection, NodesByShard survivors,
                                           const std::map<std::uint32_t, LogPosition>& positions) {
  const auto is_recorded = [&](const auto& entry) {
    const Shard& shard = collection->shards[entry.first];
    return !shard.never_written && std::ranges::all_of(shard.InSync(), [&](std::int64_t node_id) {
      return std::ranges::count(entry.second, node_id) > 0;
    });
  };
  Failures failures;
  for (std::erase_if(survivors, is_recorded); !survivors.empty();
       std::erase_if(survivors, is_recorded)) {
    const Status shrunk = co_await ShrinkSets(survivors, positions);
    const Result<CollectionPtr> edited = shrunk.ok() ? shard_map_->Get() : shrunk;
    if (!edited.ok()) {
      failures.merge(FailAll(ShardsIn(survivors), edited.status()));
      break;
    }
    collection = *edited;
    // With the catalog from before this edit, the replicas that have just left would count again.
    // So a survivor whose node does not take the new one leaves too, in a further round.
    std::map<std::int64_t, Status> copies;
    for (auto& [shard, nodes] : survivors) {
      for (const std::int64_t node_id : nodes) {
        if (copies.contains(node_id)) continue;
        const Status held = co_await cluster_.copier.AwaitHeld(node_id, collection->revision);
        copies[node_id] = held;
      }
      const std::int64_t first = nodes.front();
      std::erase_if(nodes, [&](std::int64_t node_id) { return !copies[node_id].ok(); });
      if (nodes.empty()) failures[shard] = cluster_.AttributeTo(first, shard, copies[first]);
    }
    std::erase_if(survivors, [](const auto& entry) { return entry.second.empty(); });
  }
  co_return failures;
}

Task<Status> ReplicatedLog::ShrinkSets(const NodesByShard& survivors,
                                       const std::map<std::uint32_t, LogPosition>& positions) {
  CrashPoint("coordinator-shrinking");
  const CollectionEdit shrink = [&](Collection& edited) {
    for (const auto& [shard, nodes] : survivors) {
      Shard& record = edited.shards[shard];
      if (std::exchange(record.never_written, false)) record.clean = false;
      record.watermark = std::max(record.watermark, positions.at(shard).watermark());
      for (Replica& replica : record.replicas) {
        if (!replica.in_sync) continue;
        if (std::ranges::count(nodes, replica.node_id) > 0) {
          replica.keep_beyond.reset();
          continue;
        }
        LogWarning("shard {} of '{}': the replica on node {} is out of sync", shard, edited.name,
                   FormatId(replica.node_id));
        replica.in_sync = false;
      }
    }
    return Status();
  };
  co_return co_await shard_map_->Edit(shrink);
}

Task<Status> ReplicatedLog::RefreshBackpressure(std::uint32_t shard) {
  CO_ASSIGN_OR_RETURN(const CollectionPtr collection, shard_map_->Get());
  std::map<std::uint32_t, ShardAppend> question;
  question[shard].nodes = collection->shards[shard].InSync();
  auto answers = co_await AppendToReplicas(cluster_, *collection, question);
  const std::map<std::uint32_t, LogPosition> positions = {{shard, position(shard)}};
  NodesByShard survivors;
  CO_ASSIGN_OR_RETURN(survivors[shard], Survivors(shard, answers[shard], position(shard)));
  CO_RETURN_IF_ERROR(FirstOf(co_await RecordInSync(collection, std::move(survivors), positions)));
  co_return states_[shard].backpressure;
}

Task<Failures> ReplicatedLog::AwaitCapacity(const Shards& shards) {
  const Clock::time_point deadline = cluster_.runtime.Now() + kMaxCapacityWait;
  Failures failures;
  for (const std::uint32_t shard : shards) {
    State& state = states_[shard];
    if (state.backpressure.ok()) continue;
    Status backpressure = co_await RefreshBackpressure(shard);
    for (Clock::duration delay = kFirstCapacityCheckDelay;
         backpressure.code() == Code::kOverloaded && cluster_.runtime.Now() < deadline;
         delay = std::min(delay + delay / 2, kLongestCapacityCheckDelay)) {
      co_await Sleep(cluster_.runtime, delay);
      backpressure = co_await RefreshBackpressure(shard);
    }
    if (backpressure.ok()) continue;
    failures[shard] = backpressure;
    if (backpressure.code() != state.backpressure.code()) state.reconciled = false;
  }
  co_return failures;
}

}  // namespace gorgeous::coordinator
