#pragma once

#include <array>
#include <cstdint>
#include <forward_list>
#include <map>
#include <memory>
#include <memory_resource>
#include <span>
#include <vector>

#include "coordinator/query/gather.h"
#include "coordinator/query/searcher.h"

namespace gorgeous::coordinator {

// Sends one search to the nodes, retries or hedges each shard on its other replicas, and hands the
// replies to a Gather. It never leaves its event loop, so it needs no lock.
//
// Without routing, one round asks every shard. A routed query takes up to three:
//  1. the node of its likeliest shard, for that shard and for its others on the same node;
//  2. its other nodes, which need to read only what can beat the hits so far;
//  3. more shards, if its hits are farther than the router expected, or fewer than k.
class Scatter : public std::enable_shared_from_this<Scatter> {
 public:
  struct Tools {
    const Cluster& cluster;
    ReplicaChooser& chooser;
  };

  static void Start(const Tools& tools, SearchPlanPtr plan, Searcher::Ticket ticket);

  Scatter(const Tools& tools, SearchPlanPtr plan, Searcher::Ticket ticket);

 private:
  // The containers below allocate from an arena, whose first block covers a search of one shard.
  static constexpr std::size_t kArenaBytes = 384;

  // Indexes in the search's batch, rising. An empty list means all.
  using Queries = std::pmr::vector<std::uint16_t>;

  // How a shard is searched for some queries.
  enum class Mode : std::uint8_t {
    kFullDistances,  // With distances from the stored vectors.
    kFollows,  // The same, but after the node's other shards, and only for hits that beat theirs.
    // With estimated distances, reading only the candidates near the edge of the shard's own top k.
    // A merge would move that edge, so this is only for a shard that answers a query alone.
    kEstimates,
  };

  // The search of one shard for some queries. It ends when any replica has answered it.
  struct ShardTask {
    std::uint32_t shard = 0;
    Queries queries;
    Mode mode = Mode::kFullDistances;
    std::pmr::vector<std::int64_t> tried;
    int calls_under_way = 0;
    bool ended = false;
  };
  using Tasks = std::pmr::vector<ShardTask*>;
  // One request to one node, which carries all the tasks that go there in this round.
  struct NodeCall {
    std::int64_t node_id = 0;
    Tasks tasks;
    Queries queries;  // Of all its tasks.
    std::size_t load = 0;
    Clock::time_point began_at;
    bool ended = false;
  };

  void RouteQueries();
  void AskFirst();
  void AskNext();
  void Widen(std::size_t query);
  void Answer();
  ShardTask* AddTask(std::uint32_t shard, Queries queries, Mode mode);
  std::int64_t NodeFor(std::uint32_t shard, std::size_t load);
  // Sends each task to a replica that it has not tried.
  void Send(const Tasks& tasks);
  void Send(NodeCall& call);
  // Sets all of the request that differs between calls, except the queries.
  void FillIn(const NodeCall& call, internal::SearchShardsRequest& request) const;
  void Call(NodeCall& call, internal::SearchShardsRequest& request);
  void HedgeLater(NodeCall& call);
  void Take(NodeCall& call, const Result<internal::SearchShardsReply>& reply);
  bool HasUntried(const ShardTask& task) const;
  void Fail(ShardTask& task, std::int64_t node_id, const Status& cause);

  const Tools tools_;
  const SearchPlanPtr plan_;
  const std::size_t loop_;
  // After a failure it is kept until the last node has replied, since it holds the search's place
  // among those under way.
  Searcher::Ticket ticket_;
  bool answered_ = false;
  Gather gather_;
  std::vector<Route> routes_;  // By query. Empty unless it is routed.
  std::array<std::byte, kArenaBytes> first_block_;
  std::pmr::monotonic_buffer_resource arena_{first_block_.data(), first_block_.size()};
  std::pmr::vector<std::int64_t> nodes_;  // By shard: the node chosen first, or 0.
  ReplicaChooser::Loads planned_{&arena_};
  std::pmr::forward_list<ShardTask> tasks_{&arena_};
  std::pmr::forward_list<NodeCall> calls_{&arena_};
  std::size_t open_tasks_ = 0;
  std::pmr::map<std::uint32_t, Queries> postponed_{&arena_};  // For the next round, by shard.
  bool skips_shards_ = false;  // Whether some query's route leaves a shard out.
  bool has_hits_ = false;
  bool widened_ = false;  // Whether the third round has been considered.
};

}  // namespace gorgeous::coordinator
