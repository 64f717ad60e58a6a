// libFuzzer's way into the target that FUZZ_TARGET names.

#include <cstdint>
#include <cstdlib>
#include <fstream>

#include "tests/fuzz/target.h"

using gorgeous::fuzz::targets::FUZZ_TARGET;

// Adds the seeds to the corpus in GORGEOUS_FUZZ_CORPUS, before libFuzzer reads it.
extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  const char* corpus = std::getenv("GORGEOUS_FUZZ_CORPUS");
  if (corpus == nullptr) return 0;
  int number = 0;
  for (const std::string& seed : FUZZ_TARGET.seeds()) {
    std::ofstream(fmt::format("{}/seed-{}", corpus, number++), std::ios::binary) << seed;
  }
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* bytes, std::size_t size) {
  FUZZ_TARGET.run({reinterpret_cast<const char*>(bytes), size});
  return 0;
}
