#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "common/base/status.h"
#include "tools/readers/byte_stream.h"
#include "tools/readers/matrix.h"
#include "tools/readers/read_options.h"

namespace gorgeous::readers {

inline constexpr std::string_view kHdf5Magic = "\x89HDF\r\n\x1A\n";

struct Hdf5Dataset {
  // Its rows. Closing it ends the process that sends them.
  std::unique_ptr<ByteStream> stream;
  MatrixLayout layout;
  std::string name;
  // The file's attribute, in which ann-benchmarks names the metric. May be empty.
  std::string distance;
};

// Reads through the program gorgeous-hdf5, since a damaged file can crash libhdf5, hang it or make
// it eat memory. With `or_only`, a file that has no `name` but just one table of numbers gives
// that. Fails with kNotFound if there is no such dataset. Errors do not name the file.
Result<Hdf5Dataset> OpenHdf5(ByteStream& file, const std::string& name, bool or_only,
                             const ReadOptions& options);

}  // namespace gorgeous::readers
