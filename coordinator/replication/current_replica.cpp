#include "coordinator/replication/current_replica.h"

#include <algorithm>

#include "common/process/random_id.h"
#include "gen/shard_types.h"

namespace gorgeous::coordinator {
namespace {

// What the in-sync replicas have answered.
struct Answers {
  std::int64_t furthest = 0;  // 0 if none has told its position.
  std::int64_t away = 0;      // One that may answer later, or 0.
  Status failure;
  // Some replica has been in service without a break since it was last found current.
  bool any_active = false;
};

Answers Survey(const Shard& shard, const LogKnowledge& known, const ReplicaReplies& replies) {
  Answers answers;
  for (const std::int64_t node_id : shard.InSync()) {
    const Result<ReplicaState>& reply = replies.at(node_id);
    if (!reply.ok()) {
      if (reply.status().retryable()) answers.away = node_id;
      if (answers.failure.ok() || answers.failure.retryable()) answers.failure = reply.status();
      continue;
    }
    const Watermark reached = reply->position.watermark();
    answers.any_active |= reply->active && reached >= known.committed.watermark();
    if (answers.furthest == 0 || reached > replies.at(answers.furthest)->position.watermark()) {
      answers.furthest = node_id;
    }
  }
  return answers;
}

Watermark RequiredOf(const Shard& shard, const LogKnowledge& known) {
  // Release 0.1.0 kept no watermark, but a shard that has been written has one entry at least.
  const Watermark written{0, shard.never_written ? 0 : 1};
  return std::max({written, shard.watermark, known.acknowledged.value_or(Watermark())});
}

// An out-of-sync replica that was catching up may have come further than the in-sync ones now are.
// Its entries from before the watermark was recorded prove nothing, since those were not
// acknowledged.
std::int64_t FindWitness(const Cluster& cluster, const Collection& collection, std::uint32_t shard,
                         const Watermark& furthest, const ReplicaReplies& replies) {
  const Shard& record = collection.shards[shard];
  for (const Replica& replica : record.replicas) {
    const auto reply = replies.find(replica.node_id);
    if (replica.in_sync || replica.keep_beyond || reply == replies.end() || !reply->second.ok() ||
        cluster.catalog.view()->AwaitsDeletion(replica.node_id, collection.id, record.generation,
                                               shard)) {
      continue;
    }
    const Watermark reached = reply->second->position.watermark();
    if (reached > furthest && reached.epoch > record.watermark.epoch) return replica.node_id;
  }
  return 0;
}

std::string WhyBehind(const Cluster& cluster, std::int64_t node_id, bool is_empty) {
  const NodeStates nodes = cluster.membership.States();
  const auto node = nodes.find(node_id);
  const std::string name = cluster.NameOf(node_id);
  if (is_empty && node != nodes.end() && node->second.report && node->second.report->__isset.loss) {
    return fmt::format("{} does not hold it: {}", name, node->second.report->loss);
  }
  return fmt::format("{}{} {}, as if its data folder were an old copy",
                     is_empty ? "" : "its replica on ", name,
                     is_empty ? "does not hold it" : "lacks acknowledged writes");
}

// A node that still has the replica which it has moved away, or 0.
std::int64_t FindPredecessor(const ClusterView& view, const Collection& collection,
                             std::uint32_t shard) {
  const Shard& record = collection.shards[shard];
  for (const auto& [node_id, node] : view.nodes()) {
    if (record.ReplicaOn(node_id) == nullptr &&
        view.AwaitsDeletion(node_id, collection.id, record.generation, shard))
      return node_id;
  }
  return 0;
}

Verdict Stop(const Collection& collection, std::uint32_t shard, const std::string& why,
             const std::string& remedy, std::int64_t candidate, bool is_empty) {
  return {
      Error(Code::kUnavailable,
            "shard {} is stopped: {}. {}, or serve what that replica has with `gorgeous promote "
            "{} --shard {} --node {}{}`",
            shard, why, remedy, collection.name, shard, FormatId(candidate),
            is_empty ? " --allow-empty" : ""),
      true};
}

}  // namespace

Verdict FindCurrentReplica(const Cluster& cluster, const Collection& collection,
                           std::uint32_t shard, const LogKnowledge& known,
                           const ReplicaReplies& replies) {
  const Shard& record = collection.shards[shard];
  const Answers answers = Survey(record, known, replies);
  if (answers.furthest == 0) return {answers.failure};
  Verdict verdict{.node_id = answers.furthest};
  if (answers.any_active) return verdict;

  const ReplicaState& furthest = *replies.at(answers.furthest);
  const Watermark reached = furthest.position.watermark();
  const bool is_behind = reached < RequiredOf(record, known);
  if (!is_behind && KnowsEndOfLog(record, known)) return verdict;

  const std::string name = cluster.NameOf(answers.furthest);
  const bool is_empty = reached.sequence == 0;
  const auto stop = [&](const std::string& why) {
    const std::string remedy = answers.away == 0 ? "Start that node on its latest data folder"
                                                 : "Start " + cluster.NameOf(answers.away);
    return Stop(collection, shard, why, remedy, answers.furthest, is_empty);
  };
  verdict.gives_up_writes = is_behind && furthest.loss_accepted && answers.away == 0;
  if (is_behind && !verdict.gives_up_writes) {
    std::string why = WhyBehind(cluster, answers.furthest, is_empty);
    if (const std::int64_t other = FindPredecessor(*cluster.catalog.view(), collection, shard);
        other != 0) {
      why += fmt::format(", while {} has kept the replica that was moved, and can be promoted too",
                         cluster.NameOf(other));
    }
    return stop(why);
  }
  if (answers.away != 0) {
    return stop("only another replica can tell whether that on " + name +
                ", which has restarted, has the last writes");
  }
  if (const std::int64_t witness = FindWitness(cluster, collection, shard, reached, replies);
      witness != 0 && !verdict.gives_up_writes) {
    return Stop(
        collection, shard,
        fmt::format("{} lacks writes that the replica on {} has", name, cluster.NameOf(witness)),
        "Start the first on its latest data folder", witness, false);
  }
  for (const Replica& replica : record.replicas) {
    const auto reply = replies.find(replica.node_id);
    if (reply == replies.end() || !reply->second.ok() ||
        (verdict.gives_up_writes && !replica.in_sync)) {
      verdict.unexamined.push_back(replica.node_id);
    }
  }
  return verdict;
}

}  // namespace gorgeous::coordinator
