#pragma once

#include <array>
#include <map>
#include <string>
#include <vector>

#include "tests/simulation/model.h"
#include "tests/simulation/world.h"

namespace gorgeous::simulation {

// How often each thing has happened, by name. It shows that a run has tested something.
using Tally = std::map<std::string, std::uint64_t>;

// The clients of a simulated cluster. They write, read and start jobs at random, and check every
// answer against the model.
class Workload {
 public:
  Workload(World& world, Tally& tally)
      : world_(world), scheduler_(world.scheduler()), tally_(tally) {}

  Task<> CreateCollections();
  void Start();
  Task<> Stop();

  // Sends a write and a read to a coordinator that no node has joined. Neither may succeed wrongly.
  Task<> TryStrayCoordinator(Coordinator& stray);

  // For a promotion in the collection, which may give up any write.
  void BeginToGiveUpWrites(const std::string& collection);
  void EndGivingUpWrites(const std::string& collection);
  void BeginToGiveUpAll();
  void EndGivingUpAll();
  // Whatever was acknowledged and given up, and was on some disk then, must still be on one.
  void CheckGivenUpWritesAreKept();

  // Once the cluster is at rest: all of it can be read and written, and its replicas are equal.
  Task<> CheckAtRest();

 private:
  static constexpr std::size_t kPoints = 10;

  struct Collection {
    std::string name;
    std::int64_t id = 0;
    bool points_may_migrate = false;
    int is_giving_up_writes = 0;  // For as many reasons.
    std::array<PointHistory, kPoints> points;
    std::array<bool, kPoints> being_written = {};
  };
  using Ids = std::vector<std::int64_t>;
  struct GivenUp {
    const Collection* collection = nullptr;
    std::int64_t id = 0;
    std::int64_t value = 0;
    std::int64_t collection_id = 0;
    std::size_t writes = 0;  // Of the point, until then.
  };

  Task<> RunClient();
  Task<> RunJobs();
  Clock::duration Patience() { return scheduler_.OneIn(10) ? scheduler_.Between(1ms, 200ms) : 8s; }

  // Chooses points that are not being written, and notes a write of `value` to them that begins
  // now.
  Ids BeginWrite(Collection& collection, std::int64_t value, std::uint64_t moment, bool by_import);
  static void Release(Collection& collection, const Ids& ids);
  api::Vectors RandomVectors(std::size_t count);
  void Acknowledge(Collection& collection, const Ids& ids, std::uint64_t began,
                   bool changed_something);

  Task<Status> Upsert(Coordinator& server, Collection& collection);
  Task<Status> Delete(Coordinator& server, Collection& collection);
  Task<Status> Get(Coordinator& server, Collection& collection);
  Task<Status> Count(Coordinator& server, Collection& collection);
  Task<Status> Search(Coordinator& server, Collection& collection);
  // Points the alias at the collection.
  Task<Status> SwitchAlias(const Collection& collection);
  // Checks which collection the alias names.
  Task<Status> CheckAlias(Coordinator& server);
  // `found` has the value of each point that a read has returned.
  void CheckRead(const Collection& collection, const std::map<std::int64_t, std::int64_t>& found,
                 const Interval& read, bool may_miss);

  Task<Status> Import(Collection& collection);
  Task<Status> RunOtherJob(const Collection& collection);
  template <typename Request, typename Reply>
  Task<Status> RunJob(coordinator::ServiceMethod<Request, Reply> method, const Request& request);
  Task<Status> Drain();
  Task<Status> AwaitJob(Coordinator& server, std::int64_t job_id);

  bool IsOnSomeDisk(const GivenUp& write);
  Task<Status> UseAtRest(Collection& collection);
  Task<> CheckStandbysServe();
  void CheckReplicasAgree(const coordinator::Collection& collection);

  World& world_;
  Scheduler& scheduler_;
  Tally& tally_;
  std::vector<Collection> collections_;
  // The values of the alias are 1 and up, for the collections in order.
  PointHistory alias_;
  bool is_switching_alias_ = false;
  std::vector<GivenUp> given_up_;
  std::int64_t last_value_ = kAbsent;
  std::size_t promotions_ = 0;
  bool stopping_ = false;
  int running_ = 0;
};

}  // namespace gorgeous::simulation
