#pragma once

#include <array>
#include <cstdint>
#include <forward_list>
#include <map>
#include <memory>
#include <memory_resource>
#include <span>
#include <vector>

#include "coordinator/search.h"
#include "coordinator/search_gather.h"

namespace gorgeous::coordinator {

// One search's calls to nodes. It never leaves its event loop, so it needs no lock.
//
// A routed query goes first to the node of its likeliest shard, with all else that it needs there.
// Its other nodes are asked next, only for hits that can beat those. If it still has fewer than k,
// the shards that were left out follow.
class Scatter : public std::enable_shared_from_this<Scatter> {
 public:
  struct Tools {
    rpc::EventLoops& loops;
    NodeCalls& calls;
    ReplicaChooser& chooser;
  };

  static void Start(const Tools& tools, SearchPlanPtr plan, Searcher::Ticket ticket);

  Scatter(const Tools& tools, SearchPlanPtr plan, Searcher::Ticket ticket);

 private:
  // Enough for a search of one shard.
  static constexpr std::size_t kArenaBytes = 384;

  // Places in the batch, rising. None stands for all.
  using Queries = std::pmr::vector<std::uint16_t>;

  // A shard settles the doubts at the edge of its own top k, and a merge would move that edge. So
  // only one that answers a query alone may estimate.
  enum class Role : std::uint8_t { kExact, kFollows, kEstimates };

  // Some queries in one shard, on whichever replica answers first.
  struct Task {
    std::uint32_t shard = 0;
    Queries queries;
    Role role = Role::kExact;
    std::pmr::vector<std::int64_t> tried;
    int calls_under_way = 0;
    bool ended = false;
  };
  using Tasks = std::pmr::vector<Task*>;
  struct NodeCall {
    std::int64_t node_id = 0;
    Tasks tasks;
    Queries queries;  // Of all its tasks.
    std::size_t load = 0;
    Clock::time_point began_at;
    bool ended = false;
  };

  void Route();
  void AskFirst();
  void AskNext();
  Task* AddTask(std::uint32_t shard, Queries queries, Role role);
  std::int64_t NodeFor(std::uint32_t shard, std::size_t load);
  // Each to a replica that it has not tried.
  void Send(const Tasks& tasks);
  void Send(NodeCall& call);
  // Sets all of the request that differs between calls, but for the queries.
  void FillIn(const NodeCall& call, internal::SearchShardsRequest& ask) const;
  void Call(NodeCall& call, internal::SearchShardsRequest& ask);
  void HedgeLater(NodeCall& call);
  void Take(NodeCall& call, const Result<internal::SearchShardsReply>& reply);
  bool HasUntried(const Task& task) const;
  void Fail(Task& task, std::int64_t node_id, const Status& cause);

  const Tools tools_;
  const SearchPlanPtr plan_;
  const std::size_t loop_;
  // After a failure it is kept until the last node has replied, since it holds the search's place
  // among those under way.
  Searcher::Ticket ticket_;
  bool answered_ = false;
  Gather gather_;
  std::vector<std::vector<std::uint32_t>> routes_;  // By query. Empty unless it is routed.
  std::array<std::byte, kArenaBytes> first_block_;
  std::pmr::monotonic_buffer_resource arena_{first_block_.data(), first_block_.size()};
  std::pmr::vector<std::int64_t> nodes_;  // By shard: the first choice, or 0.
  ReplicaChooser::Loads planned_{&arena_};
  std::pmr::forward_list<Task> tasks_{&arena_};
  std::pmr::forward_list<NodeCall> calls_{&arena_};
  std::size_t open_tasks_ = 0;
  std::pmr::map<std::uint32_t, Queries> postponed_{&arena_};  // By shard.
  bool has_hits_ = false;
  bool widened_ = false;
};

}  // namespace gorgeous::coordinator
