#pragma once

#include <atomic>
#include <future>
#include <map>
#include <string>

#include "tests/cluster/points.h"

namespace gorgeous::test {

// Points 0 to count - 1, each with its id as its value.
Points Line(int count);

api::CollectionConfig Replicated(int shards, int replicas);

// A searcher and a writer on a collection that holds Line(points), from construction until Stop.
// The writer gives points other values, deletes some, and repeats what fails.
class Traffic {
 public:
  Traffic(const Cluster& cluster, std::string name, int points);
  ~Traffic() { stopping_ = true; }

  // Waits until both have had some more successes.
  void AwaitProgress() const;
  // Returns the first failure of a search.
  Status Stop();
  // After Stop: what the collection must hold.
  Points Expected() const;

 private:
  Status Search(Client client);
  void Write(Client client, int points);

  const std::string name_;
  std::map<std::int64_t, Point> model_;
  std::atomic<bool> stopping_ = false;
  std::atomic<int> searches_ = 0;
  std::atomic<int> writes_ = 0;
  std::future<Status> searcher_;
  std::future<void> writer_;
};

}  // namespace gorgeous::test
