#pragma once

#include <cstdint>
#include <map>
#include <string>

// Runs the coordinator's own code, from its service down, against simulated nodes, a simulated
// network and a model of what its clients may see. docs/development.md says how to use it.
namespace gorgeous::simulation {

struct Outcome {
  std::string failure;            // Empty if every promise was kept.
  std::uint64_t fingerprint = 0;  // The same for each run of one seed.
};

// Adds what has happened to `tally`. With `traces` it prints every step.
Outcome RunSeed(std::uint64_t seed, bool traces, std::map<std::string, std::uint64_t>& tally);

}  // namespace gorgeous::simulation
