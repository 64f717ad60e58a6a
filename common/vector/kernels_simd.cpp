// The SIMD versions of the kernels in kernels.h. Highway compiles this file once for each
// instruction set.

#include <algorithm>
#include <limits>

#include "common/vector/kernels.h"
#include "common/vector/kernels_vnni.h"
#include "common/vector/row_group.h"

// SVE vectors cannot be array elements, and SSE4 adds nothing here to SSSE3.
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_SSE4)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "common/vector/kernels_simd.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#if HWY_TARGET != HWY_SCALAR && HWY_TARGET != HWY_EMU128
HWY_BEFORE_NAMESPACE();
namespace gorgeous::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::CappedTag<float, kPanelColumns>;
constexpr std::size_t kFloatLanes = hn::MaxLanes(Floats());

// Codes are a few windows long and wait on memory, so wider vectors would only read past them.
using Bytes = hn::CappedTag<std::uint8_t, kWindowBytes>;
using Weights = hn::RebindToSigned<Bytes>;
using Pairs = hn::Repartition<std::int16_t, Bytes>;
using Sums = hn::Repartition<std::int32_t, Bytes>;
using ScaledSums = hn::RebindToFloat<Sums>;
constexpr std::size_t kByteLanes = hn::MaxLanes(Bytes());

constexpr std::size_t kGroup = RowGroup::kRows;

template <typename D>
HWY_INLINE auto Total(D d, hn::Vec<D> v) {
  return hn::GetLane(hn::SumOfLanes(d, v));
}

// Products of bytes, summed in adjacent pairs. Highway 1.0 has no such operation.
HWY_INLINE hn::Vec<Pairs> MultiplyPairs(hn::Vec<Bytes> levels, hn::Vec<Weights> weights) {
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX2
  return hn::Vec<Pairs>{_mm256_maddubs_epi16(levels.raw, weights.raw)};
#elif HWY_ARCH_X86
  return hn::Vec<Pairs>{_mm_maddubs_epi16(levels.raw, weights.raw)};
#else
  const auto a = hn::BitCast(Pairs(), levels);
  const auto b = hn::BitCast(Pairs(), weights);
  const auto low_byte = hn::Set(Pairs(), 0xFF);
  return hn::Add(hn::Mul(hn::And(a, low_byte), hn::ShiftRight<8>(hn::ShiftLeft<8>(b))),
                 hn::Mul(hn::And(hn::ShiftRight<8>(a), low_byte), hn::ShiftRight<8>(b)));
#endif
}

// Adds the products of `a` and `b` to lanes of `sum`, in no particular order.
template <typename D, typename V>
HWY_INLINE hn::Vec<D> AddProducts(D d, V a, V b, hn::Vec<D> sum) {
  auto rest = hn::Zero(d);
  sum = hn::ReorderWidenMulAccumulate(d, a, b, sum, rest);
  return hn::Add(sum, rest);
}

HWY_INLINE hn::Vec<Sums> AddPairs(hn::Vec<Pairs> pairs, hn::Vec<Sums> sum) {
  return AddProducts(Sums(), pairs, hn::Set(Pairs(), 1), sum);
}

template <bool kDifference>
float SumProducts(const float* a, const float* b, std::size_t count) {
  const Floats d;
  hn::Vec<Floats> sums[kGroup];
  for (auto& sum : sums) sum = hn::Zero(d);
  const auto add = [&](std::size_t at, hn::Vec<Floats>& sum) HWY_ATTR {
    auto x = hn::LoadU(d, a + at);
    auto y = hn::LoadU(d, b + at);
    if constexpr (kDifference) x = y = hn::Sub(x, y);
    sum = hn::MulAdd(x, y, sum);
  };
  std::size_t i = 0;
  for (; i + kGroup * kFloatLanes <= count; i += kGroup * kFloatLanes) {
    for (std::size_t j = 0; j < kGroup; ++j) add(i + j * kFloatLanes, sums[j]);
  }
  for (; i + kFloatLanes <= count; i += kFloatLanes) add(i, sums[0]);
  float total = Total(d, hn::Add(hn::Add(sums[0], sums[1]), hn::Add(sums[2], sums[3])));
  for (; i < count; ++i) total += kDifference ? (a[i] - b[i]) * (a[i] - b[i]) : a[i] * b[i];
  return total;
}

std::size_t ArgMin(const float* values, std::size_t count) {
  const Floats d;
  auto least = hn::LoadU(d, values);
  for (std::size_t i = 0; i < count; i += kFloatLanes) {
    least = hn::Min(least, hn::LoadU(d, values + i));
  }
  least = hn::MinOfLanes(d, least);
  for (std::size_t i = 0; i < count; i += kFloatLanes) {
    const intptr_t lane = hn::FindFirstTrue(d, hn::Eq(least, hn::LoadU(d, values + i)));
    if (lane >= 0) return i + lane;
  }
  return 0;
}

template <std::size_t kRows>
HWY_INLINE void MultiplyTile(const float* rows, std::size_t row_stride, const float* panel,
                             const float* bias, std::size_t columns, std::size_t depth,
                             float* out) {
  constexpr std::size_t kVectors = kPanelColumns / kFloatLanes;
  const Floats d;
  hn::Vec<Floats> sums[kRows * kVectors];
#pragma GCC unroll 16
  for (std::size_t s = 0; s < kRows * kVectors; ++s) {
    sums[s] = hn::LoadU(d, bias + s % kVectors * kFloatLanes);
  }
  for (std::size_t i = 0; i < depth; ++i) {
#pragma GCC unroll 16
    for (std::size_t s = 0; s < kRows * kVectors; ++s) {
      sums[s] =
          hn::MulAdd(hn::Set(d, rows[s / kVectors * row_stride + i]),
                     hn::LoadU(d, panel + i * kPanelColumns + s % kVectors * kFloatLanes), sums[s]);
    }
  }
#pragma GCC unroll 16
  for (std::size_t s = 0; s < kRows * kVectors; ++s) {
    hn::StoreU(sums[s], d, out + s / kVectors * columns + s % kVectors * kFloatLanes);
  }
}

void Multiply(const float* rows, std::size_t row_count, std::size_t row_stride, const float* panels,
              const float* bias, std::size_t columns, std::size_t depth, float* out) {
  // Twelve sums leave four of sixteen registers for the operands.
  constexpr std::size_t kRows = 12 * kFloatLanes / kPanelColumns;
  for (std::size_t column = 0; column < columns; column += kPanelColumns) {
    const float* panel = panels + column * depth;
    std::size_t row = 0;
    for (; row + kRows <= row_count; row += kRows) {
      MultiplyTile<kRows>(rows + row * row_stride, row_stride, panel, bias + column, columns, depth,
                          out + row * columns + column);
    }
    for (; row < row_count; ++row) {
      MultiplyTile<1>(rows + row * row_stride, row_stride, panel, bias + column, columns, depth,
                      out + row * columns + column);
    }
  }
}

void Project(const std::int16_t* matrix, std::size_t rows, std::size_t depth,
             const std::int16_t* vector, std::int32_t* out) {
  const hn::CappedTag<std::int16_t, 32> d16;
  const hn::Repartition<std::int32_t, decltype(d16)> d32;
  for (std::size_t first = 0; first < rows; first += kGroup) {
    const std::int16_t* row[kGroup];
    hn::Vec<decltype(d32)> sums[kGroup];
    for (std::size_t g = 0; g < kGroup; ++g) {
      row[g] = matrix + std::min(first + g, rows - 1) * depth;
      sums[g] = hn::Zero(d32);
    }
    for (std::size_t i = 0; i < depth; i += hn::Lanes(d16)) {
      const auto x = hn::LoadU(d16, vector + i);
      for (std::size_t g = 0; g < kGroup; ++g) {
        sums[g] = AddProducts(d32, hn::LoadU(d16, row[g] + i), x, sums[g]);
      }
    }
    for (std::size_t g = 0; g < kGroup; ++g)
      out[std::min(first + g, rows - 1)] = Total(d32, sums[g]);
  }
}

// Adds one run's weighted levels to `sums`, for a group of codes.
template <int kBits>
HWY_INLINE void WeighRun(const WeightedFields& run, const RowGroup& group, hn::Vec<Sums>* sums) {
  constexpr int kFields = 8 / kBits;
  const auto mask = hn::Set(Bytes(), (1 << kBits) - 1);
  const auto nibble_levels = hn::LoadDup128(Bytes(), kNibbleLevels.data());
  for (std::size_t at = 0; at < run.windows * kWindowBytes; at += kByteLanes) {
    const std::int8_t* weights =
        run.weights + at / kWindowBytes * kWindowBytes * kFields + at % kWindowBytes;
#pragma GCC unroll 4
    for (std::size_t g = 0; g < kGroup; ++g) {
      __builtin_prefetch(group.ahead[g] + run.offset_bytes + at);
      auto bytes = hn::LoadU(Bytes(), group.rows[g] + run.offset_bytes + at);
      auto pairs = hn::Zero(Pairs());
#pragma GCC unroll 8
      for (int field = 0; field < kFields; ++field) {
        auto levels = kBits == 8 ? bytes : hn::And(bytes, mask);
        if constexpr (kBits == 4) levels = hn::TableLookupBytes(nibble_levels, levels);
        pairs = hn::Add(
            pairs, MultiplyPairs(levels, hn::LoadU(Weights(), weights + field * kWindowBytes)));
        bytes = hn::BitCast(Bytes(), hn::ShiftRight<kBits>(hn::BitCast(Pairs(), bytes)));
      }
      sums[g] = AddPairs(pairs, sums[g]);
    }
  }
}

void WeighCodes(std::span<const WeightedFields> runs, const std::uint8_t* codes, std::size_t stride,
                Picks picks, float* out) {
  for (std::size_t first = 0; first < picks.count; first += kGroup) {
    const RowGroup group(codes, stride, picks, first);
    hn::Vec<ScaledSums> totals[kGroup];
    for (auto& total : totals) total = hn::Zero(ScaledSums());
    for (const WeightedFields& run : runs) {
      hn::Vec<Sums> sums[kGroup];
      for (auto& sum : sums) sum = hn::Zero(Sums());
      if (run.field_bits == 4) {
        WeighRun<4>(run, group, sums);
      } else if (run.field_bits == 2) {
        WeighRun<2>(run, group, sums);
      } else if (run.field_bits == 1) {
        WeighRun<1>(run, group, sums);
      } else {
        WeighRun<8>(run, group, sums);
      }
      for (std::size_t g = 0; g < kGroup; ++g) {
        totals[g] = hn::MulAdd(hn::ConvertTo(ScaledSums(), sums[g]),
                               hn::Set(ScaledSums(), run.scale), totals[g]);
      }
    }
    for (std::size_t g = 0; g < kGroup; ++g) out[group.places[g]] = Total(ScaledSums(), totals[g]);
  }
}

void DotBytes(const std::uint8_t* vector, std::size_t windows, const std::uint8_t* rows,
              std::size_t stride, Picks picks, std::int32_t* out) {
  const WeightedFields run{.windows = static_cast<std::uint32_t>(windows),
                           .weights = reinterpret_cast<const std::int8_t*>(vector)};
  for (std::size_t first = 0; first < picks.count; first += kGroup) {
    const RowGroup group(rows, stride, picks, first);
    hn::Vec<Sums> sums[kGroup];
    for (auto& sum : sums) sum = hn::Zero(Sums());
    WeighRun<8>(run, group, sums);
    for (std::size_t g = 0; g < kGroup; ++g) out[group.places[g]] = Total(Sums(), sums[g]);
  }
}

using Halves = hn::RebindToUnsigned<Pairs>;

// Loads values of any alignment and type as the lanes of `d`.
template <typename D>
HWY_INLINE hn::Vec<D> LoadAs(D d, const std::uint8_t* from) {
  return hn::BitCast(d, hn::LoadU(hn::Repartition<std::uint8_t, D>(), from));
}

// Measures a group of rows against the two vectors' worth of columns at `panel`.
HWY_INLINE void MeasureTile(const std::uint8_t* panel, const RowGroup& group, std::size_t stride,
                            float* out) {
  const ScaledSums d;
  const std::size_t depth = stride - sizeof(ByteFactors);
  hn::Vec<Sums> sums[2 * kGroup];
  for (auto& sum : sums) sum = hn::Zero(Sums());
  for (std::size_t at = 0; at < depth; at += sizeof(std::int32_t)) {
#pragma GCC unroll 8
    for (std::size_t s = 0; s < 2 * kGroup; ++s) {
      std::int32_t word = 0;
      std::memcpy(&word, group.rows[s / 2] + at, sizeof(word));
      const auto columns = hn::LoadU(Bytes(), panel + at * kBytePanelColumns + s % 2 * kByteLanes);
      sums[s] =
          AddPairs(MultiplyPairs(columns, hn::BitCast(Weights(), hn::Set(Sums(), word))), sums[s]);
    }
  }
#pragma GCC unroll 8
  for (std::size_t s = 0; s < 2 * kGroup; ++s) {
    const auto factor = [&](std::size_t offset_bytes) HWY_ATTR {
      return LoadAs(d, panel + (depth + offset_bytes) * kBytePanelColumns + s % 2 * kByteLanes);
    };
    const ByteFactors row = FactorsOf(group.rows[s / 2], stride);
    const auto offsets = hn::Add(hn::BitCast(Sums(), factor(offsetof(ByteFactors, offset))),
                                 hn::Set(Sums(), row.offset));
    const auto extra = hn::Sub(factor(offsetof(ByteFactors, extra)), hn::Set(d, row.extra));
    const auto norms = hn::Add(factor(offsetof(ByteFactors, norm)), hn::Set(d, row.norm));
    const auto steps = hn::Mul(factor(offsetof(ByteFactors, step)), hn::Set(d, -2 * row.step));
    hn::StoreU(hn::MulAdd(steps, hn::ConvertTo(d, hn::Sub(sums[s], offsets)),
                          hn::MulAdd(extra, extra, norms)),
               d, out + group.places[s / 2] * kBytePanelColumns + s % 2 * hn::Lanes(d));
  }
}

void MeasurePanel(const std::uint8_t* panel, const std::uint8_t* table, std::size_t stride,
                  std::span<const std::uint32_t> picks, float* out) {
  for (std::size_t first = 0; first < picks.size(); first += kGroup) {
    const RowGroup group(table, stride, picks, first);
    for (std::size_t column = 0; column < kBytePanelColumns; column += 2 * hn::Lanes(Sums()))
      MeasureTile(panel + column * sizeof(std::int32_t), group, stride, out + column);
  }
}

// Each lane keeps its kRanks least values in order, and a new one sinks to its place among them.
template <std::size_t kRanks>
void RankColumns(const float* values, std::size_t rows, std::size_t ranks, std::uint32_t* out) {
  const Floats d;
  const hn::RebindToUnsigned<Floats> words;
  const auto row_bits = hn::Set(words, kMostRankedRows - 1);
  for (std::size_t column = 0; column < kBytePanelColumns; column += kFloatLanes) {
    hn::Vec<Floats> least[kRanks];
    for (auto& key : least) key = hn::Set(d, std::numeric_limits<float>::infinity());
    for (std::uint32_t row = 0; row < rows; ++row) {
      const auto bits = hn::BitCast(words, hn::LoadU(d, values + row * kBytePanelColumns + column));
      auto key = hn::BitCast(d, hn::Or(hn::AndNot(row_bits, bits), hn::Set(words, row)));
#pragma GCC unroll 12
      for (std::size_t rank = 0; rank < kRanks; ++rank) {
        const auto greater = hn::Max(least[rank], key);
        least[rank] = hn::Min(least[rank], key);
        key = greater;
      }
    }
#pragma GCC unroll 12
    for (std::size_t rank = 0; rank < kRanks; ++rank) {
      if (rank >= ranks) break;
      hn::StoreU(hn::And(hn::BitCast(words, least[rank]), row_bits), words,
                 out + rank * kBytePanelColumns + column);
    }
  }
}

void LeastInColumns(const float* values, std::size_t rows, std::size_t ranks, std::uint32_t* out) {
  const auto rank = ranks <= 4   ? RankColumns<4>
                    : ranks <= 8 ? RankColumns<8>
                                 : RankColumns<kMostRanks>;
  rank(values, rows, ranks, out);
}

HWY_INLINE hn::Vec<ScaledSums> LoadBfloat16(const std::uint8_t* from) {
  const auto bits = LoadAs(hn::Rebind<std::uint16_t, Sums>(), from);
  return hn::BitCast(ScaledSums(), hn::ShiftLeft<16>(hn::PromoteTo(Sums(), bits)));
}

// Sums a run's table entries for the rows of one vector of places. Lane i of sums[j] is the sum for
// the place 4 * i + j.
HWY_INLINE void SumEntries(const SignRun& run, const std::uint8_t* signs, hn::Vec<Sums>* sums) {
  constexpr std::size_t kBytesPerRound = 4;
  const auto low_half = hn::Set(Bytes(), 15);
  const auto entries_at = [&](std::size_t i) HWY_ATTR {
    const auto bytes = hn::LoadU(Bytes(), signs + i * kSignBlockRows);
    const auto high = hn::BitCast(Bytes(), hn::ShiftRight<4>(hn::BitCast(Halves(), bytes)));
    const std::uint8_t* tables = run.tables + 32 * i;
    return hn::Add(
        hn::TableLookupBytes(hn::LoadDup128(Bytes(), tables), hn::And(bytes, low_half)),
        hn::TableLookupBytes(hn::LoadDup128(Bytes(), tables + 16), hn::And(high, low_half)));
  };
  // The even places' sums are found at the end, by taking the odd ones' out of the pairs'.
  auto pairs = hn::Zero(Halves());
  auto odd = hn::Zero(Halves());
  const auto add = [&](hn::Vec<Bytes> entries) HWY_ATTR {
    pairs = hn::Add(pairs, hn::BitCast(Halves(), entries));
    odd = hn::Add(odd, hn::ShiftRight<8>(hn::BitCast(Halves(), entries)));
  };
  std::size_t i = 0;
  for (; i + kBytesPerRound <= run.bytes; i += kBytesPerRound) {
    add(hn::Add(hn::Add(entries_at(i), entries_at(i + 1)),
                hn::Add(entries_at(i + 2), entries_at(i + 3))));
  }
  for (; i < run.bytes; ++i) add(entries_at(i));
  const hn::RebindToUnsigned<Sums> words;
  const hn::Vec<Halves> halves[] = {hn::Sub(pairs, hn::ShiftLeft<8>(odd)), odd};
  for (std::size_t j = 0; j < 2; ++j) {
    const auto both = hn::BitCast(words, halves[j]);
    sums[j] = hn::BitCast(Sums(), hn::And(both, hn::Set(words, 0xFFFF)));
    sums[j + 2] = hn::BitCast(Sums(), hn::ShiftRight<16>(both));
  }
}

void ScreenSigns(std::span<const SignRun> runs, float error_scale, float limit,
                 const std::uint8_t* blocks, std::span<std::uint32_t> masks) {
  const ScaledSums d;
  constexpr std::size_t kFactorBytes = 2 * kSignBlockRows;
  for (std::uint32_t& mask : masks) {
    std::uint32_t ruled_out = 0;
    const std::uint8_t* at = blocks;
    for (std::size_t place = 0; place < kSignBlockRows; place += kByteLanes) {
      const auto first_row = [place](std::size_t j) { return 8 * j + place / 4; };
      at = blocks + sizeof(float) * kSignBlockRows;
      hn::Vec<ScaledSums> bounds[4];
#pragma GCC unroll 4
      for (std::size_t j = 0; j < 4; ++j) {
        bounds[j] = hn::NegMulAdd(hn::Set(d, error_scale), LoadBfloat16(at + 2 * first_row(j)),
                                  LoadAs(d, blocks + sizeof(float) * first_row(j)));
      }
      at += kFactorBytes;
      for (const SignRun& run : runs) {
        hn::Vec<Sums> sums[4];
        SumEntries(run, at + kFactorBytes + place, sums);
#pragma GCC unroll 4
        for (std::size_t j = 0; j < 4; ++j) {
          const auto dot =
              hn::MulAdd(hn::ConvertTo(d, sums[j]), hn::Set(d, run.scale), hn::Set(d, run.offset));
          bounds[j] = hn::MulAdd(dot, LoadBfloat16(at + 2 * first_row(j)), bounds[j]);
        }
        at += kFactorBytes + run.bytes * kSignBlockRows;
      }
#pragma GCC unroll 4
      for (std::size_t j = 0; j < 4; ++j) {
        std::uint8_t bits[8];
        hn::StoreMaskBits(d, hn::Gt(bounds[j], hn::Set(d, limit)), bits);
        ruled_out |= std::uint32_t{bits[0]} << first_row(j);
      }
    }
    mask = ~ruled_out;
    blocks = at;
  }
}

// This is constexpr so that no instruction of this set runs before the CPU is known to have it.
constexpr Kernels KernelsNamed(const char* name) {
  return {name,       SumProducts<true>, SumProducts<false>, ArgMin,         Multiply,   Project,
          WeighCodes, DotBytes,          MeasurePanel,       LeastInColumns, ScreenSigns};
}

}  // namespace
}  // namespace gorgeous::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif

#if HWY_ONCE
namespace gorgeous {

// This uses the compiler's CPU detection, so that programs need no Highway library at run time.
std::vector<const Kernels*> SupportedKernels() {
  std::vector<const Kernels*> supported;
#if HWY_TARGETS & HWY_AVX2
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                    __builtin_cpu_supports("bmi2");
#if HWY_TARGETS & HWY_AVX3
  static constexpr Kernels kAvx512 = N_AVX3::KernelsNamed("AVX-512");
  if (avx2 && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw") &&
      __builtin_cpu_supports("avx512dq")) {
#ifdef __x86_64__
    static const Kernels vnni = WithVnni(kAvx512);
    if (__builtin_cpu_supports("avx512vnni")) supported.push_back(&vnni);
#endif
    supported.push_back(&kAvx512);
  }
#endif
  static constexpr Kernels kAvx2 = N_AVX2::KernelsNamed("AVX2");
  if (avx2) supported.push_back(&kAvx2);
#endif
#if HWY_TARGETS & HWY_SSSE3
  static constexpr Kernels kSsse3 = N_SSSE3::KernelsNamed("SSSE3");
  if (__builtin_cpu_supports("ssse3")) supported.push_back(&kSsse3);
#endif
#if HWY_TARGETS & HWY_NEON
  static constexpr Kernels kNeon = N_NEON::KernelsNamed("NEON");
  supported.push_back(&kNeon);
#endif
  supported.push_back(&PlainKernels());
  return supported;
}

}  // namespace gorgeous
#endif
