#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "common/base/status.h"
#include "tools/readers/byte_stream.h"
#include "tools/readers/point_reader.h"
#include "tools/readers/scalar.h"

// The file formats that can be read, and how a file's format is recognised.
namespace gorgeous::readers {

// A group of formats that share one reader.
enum class Family : std::uint8_t {
  kBin,
  kVecs,
  kNpy,
  kIdx,
  kHdf5,
  kWordBinary,
  kWordText,
  kTable,
  kJson,
  // One of the three above. Only the decoded text can tell which.
  kAnyText,
};

struct Format {
  // The name that --format takes.
  std::string_view name;
  Family family = Family::kAnyText;
  // The type of the values, for kBin and kVecs.
  Scalar scalar;

  bool is_matrix() const { return family <= Family::kHdf5; }
};

// Looks a format up by name. The error for an unknown one lists all names.
Result<Format> FormatNamed(std::string_view name);

// Chooses by the extension alone, in either case and ignoring .gz. An unknown extension gives
// kAnyText, and that of a known format that we cannot read gives an error.
Result<Format> FormatOfPath(std::string_view path);

// Returns the format called `name`, or if that is empty, detects it from the extension and the
// first bytes. Consumes nothing from the stream.
Result<Format> DetectFormat(ByteStream& stream, Content content, std::string_view name);

}  // namespace gorgeous::readers
