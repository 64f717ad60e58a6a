// Microbenchmarks of every kernel, for each instruction set that this CPU has.

#include <benchmark/benchmark.h>

#include <functional>
#include <random>
#include <string>
#include <vector>

#include "common/vector/kernels.h"

namespace gorgeous {
namespace {

constexpr std::size_t kDimension = 384;
constexpr std::size_t kRows = 48;
constexpr std::size_t kColumns = 256;
constexpr std::size_t kByteVectorBytes = kDimension + sizeof(ByteFactors);

template <typename T>
std::vector<T> RandomValues(std::size_t count, unsigned below) {
  std::mt19937 random(1);
  std::vector<T> values(count);
  for (T& value : values) value = static_cast<T>(random() % below);
  return values;
}

// Small enough to stay in the CPU's cache, so that the arithmetic is what is measured.
struct Inputs {
  std::vector<float> floats = RandomValues<float>(kColumns * kDimension, 100);
  std::vector<std::int16_t> shorts = RandomValues<std::int16_t>(kDimension * kDimension, 1000);
  std::vector<std::uint8_t> bytes = RandomValues<std::uint8_t>(kRows * kByteVectorBytes, 128);
  std::vector<std::int8_t> weights = RandomValues<std::int8_t>(kDimension * 2, 128);
  std::vector<std::uint32_t> picks = RandomValues<std::uint32_t>(kRows, kRows);
  std::vector<float> float_out = std::vector<float>(kRows * kColumns);
  std::vector<std::int32_t> int_out = std::vector<std::int32_t>(kDimension);
};

// `items` is the vectors, or pairs of them, that one call of `kernel` handles.
void Register(const std::string& name, std::size_t items, const std::function<void()>& kernel) {
  benchmark::RegisterBenchmark(name.c_str(), [=](benchmark::State& state) {
    while (state.KeepRunning()) kernel();
    state.SetItemsProcessed(state.iterations() * static_cast<std::int64_t>(items));
  });
}

void RegisterAll(const Kernels& kernels, Inputs& in) {
  const std::string set = std::string("/") + kernels.name;
  const float* floats = in.floats.data();
  Register("squared_l2" + set, 1, [&, floats] {
    in.float_out[0] = kernels.squared_l2(floats, floats + kDimension, kDimension);
  });
  Register("dot" + set, 1,
           [&, floats] { in.float_out[0] = kernels.dot(floats, floats + kDimension, kDimension); });
  Register("arg_min" + set, 1, [&, floats] { in.int_out[0] = kernels.arg_min(floats, kColumns); });
  Register("multiply" + set, kRows * kColumns, [&, floats] {
    kernels.multiply(floats, kRows, kDimension, floats, floats, kColumns, kDimension,
                     in.float_out.data());
  });
  Register("project" + set, 1, [&] {
    kernels.project(in.shorts.data(), kDimension, kDimension, in.shorts.data(), in.int_out.data());
  });
  Register("dot_bytes" + set, kRows, [&] {
    kernels.dot_bytes(in.bytes.data(), kDimension / kWindowBytes, in.bytes.data(), kDimension,
                      in.picks, in.int_out.data());
  });
  Register("measure_panel" + set, kRows * kBytePanelColumns, [&] {
    kernels.measure_panel(in.bytes.data(), in.bytes.data(), kByteVectorBytes, in.picks,
                          in.float_out.data());
  });
  Register("least_in_columns" + set, kColumns * kBytePanelColumns, [&, floats] {
    std::array<std::uint32_t, 4 * kBytePanelColumns> rows;
    kernels.least_in_columns(floats, kColumns, 4, rows.data());
  });
  for (const std::uint32_t bits : {1, 2, 4, 8}) {
    const auto windows =
        static_cast<std::uint32_t>((kDimension * bits / 8 + kWindowBytes - 1) / kWindowBytes);
    const WeightedFields run{0, windows, bits, 1, in.weights.data()};
    Register("weigh_codes_" + std::to_string(bits) + "_bit" + set, kRows, [&, run] {
      kernels.weigh_codes({&run, 1}, in.bytes.data(), kDimension, in.picks, in.float_out.data());
    });
  }
}

}  // namespace
}  // namespace gorgeous

int main(int argc, char** argv) {
  gorgeous::Inputs inputs;
  for (const gorgeous::Kernels* kernels : gorgeous::SupportedKernels())
    gorgeous::RegisterAll(*kernels, inputs);
  benchmark::Initialize(&argc, argv);
  benchmark::RunSpecifiedBenchmarks();
  return 0;
}
