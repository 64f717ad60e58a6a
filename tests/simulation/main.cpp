// Runs the simulation for a range of seeds. It exits with 1 if any fails, and says how to repeat
// it.

#include <fmt/core.h>
#include <gflags/gflags.h>
#include <glog/logging.h>

#include "tests/simulation/simulation.h"

DEFINE_uint64(seed, 1, "The first seed");
DEFINE_uint64(seeds, 1, "How many seeds to run");
DEFINE_bool(trace, false, "Print every step, and the coordinator's log");

namespace {

// One seed in this many is run twice, to show that a run follows from its seed alone.
constexpr std::uint64_t kSeedsPerRepeat = 32;

}  // namespace

int main(int argc, char** argv) {
  using gorgeous::simulation::RunSeed;
  gflags::SetUsageMessage("[--seed FIRST] [--seeds COUNT] [--trace]");
  gflags::ParseCommandLineFlags(&argc, &argv, true);
  FLAGS_logtostderr = true;
  FLAGS_minloglevel = FLAGS_trace ? google::GLOG_INFO : google::GLOG_FATAL;
  google::InitGoogleLogging(argv[0]);

  std::map<std::string, std::uint64_t> tally;
  std::uint64_t failures = 0;
  for (std::uint64_t seed = FLAGS_seed; seed < FLAGS_seed + FLAGS_seeds; ++seed) {
    auto outcome = RunSeed(seed, FLAGS_trace, tally);
    std::map<std::string, std::uint64_t> uncounted;
    if (seed % kSeedsPerRepeat == 0 && !FLAGS_trace && outcome.failure.empty() &&
        RunSeed(seed, false, uncounted).fingerprint != outcome.fingerprint) {
      outcome.failure = "a second run went differently";
    }
    if (outcome.failure.empty()) continue;
    ++failures;
    fmt::print("--seed {} --trace: {}\n", seed, outcome.failure);
    std::fflush(stdout);
  }
  for (const auto& [what, count] : tally) fmt::print("{:>10}  {}\n", count, what);
  fmt::print("{} of {} seeds failed\n", failures, FLAGS_seeds);
  return failures == 0 ? 0 : 1;
}
