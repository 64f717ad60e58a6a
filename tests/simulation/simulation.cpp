#include "tests/simulation/simulation.h"

#include "tests/simulation/faults.h"

namespace gorgeous::simulation {
namespace {

// No run comes near this, unless something in it never ends.
constexpr auto kLongestRun = 30min;

Task<> RunStory(World& world, Workload& workload, Faults& faults, bool& ended) {
  Scheduler& scheduler = world.scheduler();
  const Operator::Remedies none;
  co_await faults.the_operator().AwaitHealth(none, false);
  co_await workload.CreateCollections();
  world.outside().Spawn(faults.TakeSnapshots());
  if (scheduler.failure().empty()) workload.Start();
  for (std::size_t episodes = 1 + scheduler.Below(3); episodes > 0 && scheduler.failure().empty();
       --episodes) {
    co_await world.Sleep(scheduler.Between(100ms, 2s));
    co_await faults.RunEpisode();
  }
  faults.StopTakingSnapshots();
  co_await workload.Stop();
  co_await faults.the_operator().AwaitHealth(none, true);
  if (scheduler.failure().empty()) co_await workload.CheckAtRest();
  world.KillAll();
  ended = true;
}

}  // namespace

Outcome RunSeed(std::uint64_t seed, bool traces, Tally& tally) {
  Scheduler scheduler(seed, traces);
  World world(scheduler, 2 + scheduler.Below(3));
  Workload workload(world, tally);
  Faults faults(world, workload, tally);
  bool ended = false;
  world.outside().Spawn(RunStory(world, workload, faults, ended));
  const Clock::time_point start = scheduler.now();
  while (scheduler.RunNext()) {
    if (scheduler.now() < start + kLongestRun) continue;
    // Its tasks are suspended, and refer to all of this, so it cannot be destroyed.
    fmt::print(stderr, "seed {}: the run does not end. {}\n", seed, scheduler.failure());
    std::abort();
  }
  if (!ended || world.StuckTasks() > 0) scheduler.Fail("some task waits for ever");
  return {scheduler.failure(), scheduler.fingerprint()};
}

}  // namespace gorgeous::simulation
