// Highway 1.0 has no operation for VNNI's product of bytes, so these kernels use intrinsics.

#include "common/vector/kernels_vnni.h"

#ifdef __x86_64__
#include <immintrin.h>

#include <cstring>

#include "common/vector/row_group.h"

#ifndef __clang__
// g++ 12 takes the undefined vectors inside its own intrinsics for mistakes (GCC bug 105593).
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#pragma GCC diagnostic ignored "-Wuninitialized"
#endif

#define VNNI [[gnu::target("avx512f,avx512vl,avx512bw,avx512dq,avx512vnni")]]
#define VNNI_INLINE VNNI [[gnu::always_inline]] inline

namespace gorgeous {
namespace {

constexpr std::size_t kVectorBytes = 2 * kWindowBytes;
constexpr std::size_t kWordLanes = kVectorBytes / sizeof(std::int32_t);

// Adds the products of unsigned and signed bytes to `sums`, four to a lane. Given the intrinsic,
// g++ 12 copies every sum to another register and back at each step of a loop.
VNNI_INLINE void AddProducts(__m512i& sums, __m512i levels, __m512i weights) {
  __m512i result = sums;
  asm("vpdpbusd %2, %1, %0" : "+v"(result) : "v"(levels), "v"(weights));
  sums = result;
}

// Repeats a window in both halves of a vector.
VNNI_INLINE __m512i LoadTwice(const std::uint8_t* window) {
  return _mm512_broadcast_i64x4(_mm256_loadu_si256(reinterpret_cast<const __m256i*>(window)));
}

// Adds one run's weighted levels to `sums`. The halves of a vector take successive fields of one
// window, whose weights lie side by side.
template <int kBits>
VNNI_INLINE void WeighFields(const WeightedFields& run, const RowGroup& group, __m512i* sums) {
  const __m512i mask = _mm512_set1_epi8((1 << kBits) - 1);
  const __m512i nibble_levels = _mm512_broadcast_i32x4(
      _mm_load_si128(reinterpret_cast<const __m128i*>(kNibbleLevels.data())));
  const std::int8_t* weights = run.weights;
  for (std::size_t window = 0; window < run.windows; ++window) {
    const std::size_t at = run.offset_bytes + window * kWindowBytes;
    __m512i bytes[RowGroup::kRows];
#pragma GCC unroll 4
    for (std::size_t g = 0; g < RowGroup::kRows; ++g) {
      __builtin_prefetch(group.ahead[g] + at);
      bytes[g] = LoadTwice(group.rows[g] + at);
    }
#pragma GCC unroll 4
    for (int shift = 0; shift < 8; shift += 2 * kBits, weights += kVectorBytes) {
      const int next = shift + kBits;
      const __m512i shifts = _mm512_set_epi64(next, next, next, next, shift, shift, shift, shift);
      const __m512i both = _mm512_loadu_si512(weights);
#pragma GCC unroll 4
      for (std::size_t g = 0; g < RowGroup::kRows; ++g) {
        __m512i levels = _mm512_and_si512(_mm512_srlv_epi64(bytes[g], shifts), mask);
        if constexpr (kBits == 4) levels = _mm512_shuffle_epi8(nibble_levels, levels);
        AddProducts(sums[g], levels, both);
      }
    }
  }
}

// The same for fields of 8 bits, two windows at a time.
VNNI_INLINE void WeighBytes(const WeightedFields& run, const RowGroup& group, __m512i* sums) {
  const std::size_t bytes = run.windows * kWindowBytes;
  std::size_t at = 0;
  for (; at + kVectorBytes <= bytes; at += kVectorBytes) {
    const __m512i weights = _mm512_loadu_si512(run.weights + at);
#pragma GCC unroll 4
    for (std::size_t g = 0; g < RowGroup::kRows; ++g) {
      __builtin_prefetch(group.ahead[g] + run.offset_bytes + at);
      AddProducts(sums[g], _mm512_loadu_si512(group.rows[g] + run.offset_bytes + at), weights);
    }
  }
  if (at == bytes) return;
  const __m512i weights = _mm512_zextsi256_si512(
      _mm256_loadu_si256(reinterpret_cast<const __m256i*>(run.weights + at)));
#pragma GCC unroll 4
  for (std::size_t g = 0; g < RowGroup::kRows; ++g) {
    __builtin_prefetch(group.ahead[g] + run.offset_bytes + at);
    AddProducts(sums[g], LoadTwice(group.rows[g] + run.offset_bytes + at), weights);
  }
}

// Adds up four vectors so far that lane g of each quarter of the result is a part of sums[g].
VNNI_INLINE __m512i Interleave(const __m512i* sums) {
  const __m512i low = _mm512_add_epi32(_mm512_unpacklo_epi32(sums[0], sums[1]),
                                       _mm512_unpackhi_epi32(sums[0], sums[1]));
  const __m512i high = _mm512_add_epi32(_mm512_unpacklo_epi32(sums[2], sums[3]),
                                        _mm512_unpackhi_epi32(sums[2], sums[3]));
  return _mm512_add_epi32(_mm512_unpacklo_epi64(low, high), _mm512_unpackhi_epi64(low, high));
}

// Selects the rows of the group at `first` that do not repeat the last pick.
inline __mmask8 RowsWithin(Picks picks, std::size_t first) {
  return (1U << std::min(RowGroup::kRows, picks.count - first)) - 1;
}

VNNI void WeighCodesVnni(std::span<const WeightedFields> runs, const std::uint8_t* codes,
                         std::size_t stride, Picks picks, float* out) {
  for (std::size_t first = 0; first < picks.count; first += RowGroup::kRows) {
    const RowGroup group(codes, stride, picks, first);
    __m512 totals = _mm512_setzero_ps();
    for (const WeightedFields& run : runs) {
      __m512i sums[RowGroup::kRows] = {};
      if (run.field_bits == 4) {
        WeighFields<4>(run, group, sums);
      } else if (run.field_bits == 2) {
        WeighFields<2>(run, group, sums);
      } else if (run.field_bits == 1) {
        WeighFields<1>(run, group, sums);
      } else {
        WeighBytes(run, group, sums);
      }
      totals =
          _mm512_fmadd_ps(_mm512_cvtepi32_ps(Interleave(sums)), _mm512_set1_ps(run.scale), totals);
    }
    const __m256 halves =
        _mm256_add_ps(_mm512_castps512_ps256(totals), _mm512_extractf32x8_ps(totals, 1));
    const __m128 four =
        _mm_add_ps(_mm256_castps256_ps128(halves), _mm256_extractf128_ps(halves, 1));
    _mm_mask_storeu_ps(out + first, RowsWithin(picks, first), four);
  }
}

VNNI void DotBytesVnni(const std::uint8_t* vector, std::size_t windows, const std::uint8_t* rows,
                       std::size_t stride, Picks picks, std::int32_t* out) {
  const WeightedFields run{.windows = static_cast<std::uint32_t>(windows),
                           .weights = reinterpret_cast<const std::int8_t*>(vector)};
  for (std::size_t first = 0; first < picks.count; first += RowGroup::kRows) {
    __m512i sums[RowGroup::kRows] = {};
    WeighBytes(run, RowGroup(rows, stride, picks, first), sums);
    const __m512i totals = Interleave(sums);
    const __m256i halves =
        _mm256_add_epi32(_mm512_castsi512_si256(totals), _mm512_extracti64x4_epi64(totals, 1));
    const __m128i four =
        _mm_add_epi32(_mm256_castsi256_si128(halves), _mm256_extracti128_si256(halves, 1));
    _mm_mask_storeu_epi32(out + first, RowsWithin(picks, first), four);
  }
}

VNNI void MeasurePanelVnni(const std::uint8_t* panel, const std::uint8_t* table, std::size_t stride,
                           std::span<const std::uint32_t> picks, float* out) {
  // Sixteen sums keep two units busy for the four cycles that a product takes.
  constexpr std::size_t kRows = 8;
  constexpr std::size_t kVectors = kBytePanelColumns / kWordLanes;
  const std::size_t depth = stride - sizeof(ByteFactors);
  for (std::size_t first = 0; first < picks.size(); first += kRows) {
    const std::uint8_t* rows[kRows];
    for (std::size_t r = 0; r < kRows; ++r)
      rows[r] = table + picks[std::min(first + r, picks.size() - 1)] * stride;
    __m512i sums[kRows * kVectors] = {};
    for (std::size_t at = 0; at < depth; at += sizeof(std::int32_t)) {
      __m512i columns[kVectors];
#pragma GCC unroll 2
      for (std::size_t v = 0; v < kVectors; ++v)
        columns[v] = _mm512_loadu_si512(panel + at * kBytePanelColumns + v * kVectorBytes);
#pragma GCC unroll 8
      for (std::size_t r = 0; r < kRows; ++r) {
        const __m512i word = _mm512_broadcastd_epi32(_mm_loadu_si32(rows[r] + at));
#pragma GCC unroll 2
        for (std::size_t v = 0; v < kVectors; ++v)
          AddProducts(sums[r * kVectors + v], word, columns[v]);
      }
    }
#pragma GCC unroll 2
    for (std::size_t v = 0; v < kVectors; ++v) {
      const std::uint8_t* factors = panel + depth * kBytePanelColumns + v * kVectorBytes;
      const __m512 steps =
          _mm512_mul_ps(_mm512_loadu_ps(factors + offsetof(ByteFactors, step) * kBytePanelColumns),
                        _mm512_set1_ps(-2));
      const __m512 norms =
          _mm512_loadu_ps(factors + offsetof(ByteFactors, norm) * kBytePanelColumns);
      const __m512 extras =
          _mm512_loadu_ps(factors + offsetof(ByteFactors, extra) * kBytePanelColumns);
      const __m512i offsets =
          _mm512_loadu_si512(factors + offsetof(ByteFactors, offset) * kBytePanelColumns);
#pragma GCC unroll 8
      for (std::size_t r = 0; r < kRows; ++r) {
        const ByteFactors row = FactorsOf(rows[r], stride);
        const __m512 dots = _mm512_cvtepi32_ps(_mm512_sub_epi32(
            _mm512_sub_epi32(sums[r * kVectors + v], offsets), _mm512_set1_epi32(row.offset)));
        const __m512 extra = _mm512_sub_ps(extras, _mm512_set1_ps(row.extra));
        const __m512 rest =
            _mm512_fmadd_ps(extra, extra, _mm512_add_ps(norms, _mm512_set1_ps(row.norm)));
        _mm512_storeu_ps(
            out + std::min(first + r, picks.size() - 1) * kBytePanelColumns + v * kWordLanes,
            _mm512_fmadd_ps(_mm512_mul_ps(steps, _mm512_set1_ps(row.step)), dots, rest));
      }
    }
  }
}

}  // namespace

Kernels WithVnni(Kernels avx512) {
  avx512.name = "AVX-512 VNNI";
  avx512.weigh_codes = WeighCodesVnni;
  avx512.dot_bytes = DotBytesVnni;
  avx512.measure_panel = MeasurePanelVnni;
  return avx512;
}

}  // namespace gorgeous
#endif
