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
  // The dataset's rows. Destroying the stream ends the process that sends them.
  std::unique_ptr<ByteStream> stream;
  MatrixLayout layout;
  std::string name;
  // The file's attribute, in which ann-benchmarks names the metric. May be empty.
  std::string distance;
};

// Opens the dataset `name` through the program gorgeous-hdf5, since a damaged file can crash
// libhdf5, hang it or exhaust memory. With `or_only`, a file without that dataset but with exactly
// one numeric table gives that table. Otherwise it fails with kNotFound. Errors do not name the
// file.
Result<Hdf5Dataset> OpenHdf5(ByteStream& file, const std::string& name, bool or_only,
                             const ReadOptions& options);

}  // namespace gorgeous::readers
