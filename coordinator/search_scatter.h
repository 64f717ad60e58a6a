#pragma once

#include <cstdint>
#include <deque>
#include <memory>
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

  static void Start(const Tools& tools, SearchPlan plan, Searcher::Done done);

  Scatter(const Tools& tools, SearchPlan plan, Searcher::Done done);

 private:
  using Queries = std::vector<std::uint16_t>;  // Places in the batch, rising. None stands for all.

  // A shard settles the doubts at the edge of its own top k, and a merge would move that edge. So
  // only one that answers a query alone may estimate.
  enum class Role : std::uint8_t { kExact, kFollows, kEstimates };

  // Some queries in one shard, on whichever replica answers first.
  struct Task {
    std::uint32_t shard = 0;
    Queries queries;
    Role role = Role::kExact;
    std::vector<std::int64_t> tried;
    int calls_under_way = 0;
    bool ended = false;
  };
  struct NodeCall {
    std::int64_t node_id = 0;
    std::vector<Task*> tasks;
    Queries queries;  // Of all its tasks.
    std::size_t load = 0;
    rpc::Clock::time_point began_at;
    bool ended = false;
  };

  void Route();
  void AskFirst();
  void AskNext();
  Task* AddTask(std::uint32_t shard, Queries queries, Role role);
  std::int64_t NodeFor(std::uint32_t shard, std::size_t load);
  // Each to a replica that it has not tried.
  void Send(const std::vector<Task*>& tasks);
  void Send(const std::shared_ptr<NodeCall>& call);
  void HedgeLater(const std::shared_ptr<NodeCall>& call);
  void Take(NodeCall& call, const Result<internal::SearchShardsReply>& reply);
  bool HasUntried(const Task& task) const;
  void Fail(Task& task, std::int64_t node_id, const Status& cause);

  const Tools tools_;
  const SearchPlan plan_;
  const std::size_t loop_;
  // After a failure it is kept until the last node has replied, since it holds the search's place
  // among those under way.
  Searcher::Done done_;
  bool answered_ = false;
  Gather gather_;
  std::vector<std::vector<std::uint32_t>> routes_;  // By query. Empty unless it is routed.
  std::vector<std::int64_t> nodes_;                 // By shard: the first choice, or 0.
  ReplicaChooser::Loads planned_;
  std::deque<Task> tasks_;
  std::size_t open_tasks_ = 0;
  std::map<std::uint32_t, Queries> postponed_;  // By shard.
  bool has_hits_ = false;
  bool widened_ = false;
};

}  // namespace gorgeous::coordinator
