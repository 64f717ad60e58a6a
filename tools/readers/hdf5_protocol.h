#pragma once

#include <array>
#include <cstdint>
#include <type_traits>

// How the command talks to its HDF5 helper. `gorgeous-hdf5 DATASET [or-only]` takes an HDF5 file as
// its standard input, and writes this header and then the dataset's rows. A failure goes to
// standard error. The two programs are installed together, so the header needs no version.
namespace gorgeous::readers {

struct Hdf5Header {
  std::uint64_t rows = 0;
  std::uint64_t columns = 0;
  // A Scalar::Kind.
  std::uint16_t kind = 0;
  std::uint16_t big_endian = 0;
  std::uint32_t scalar_bytes = 0;
  // Both are padded with zeros.
  std::array<char, 128> name{};
  std::array<char, 64> distance{};
};
static_assert(std::has_unique_object_representations_v<Hdf5Header>);

inline constexpr int kHdf5ExitRefused = 1;
inline constexpr int kHdf5ExitNotFound = 3;
inline constexpr int kHdf5ExitPastLimit = 4;

}  // namespace gorgeous::readers
