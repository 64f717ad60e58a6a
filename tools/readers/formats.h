#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "common/base/status.h"
#include "tools/readers/byte_stream.h"
#include "tools/readers/point_reader.h"
#include "tools/readers/scalar.h"

namespace gorgeous::readers {

// Formats that one reader serves.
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
  // Which of the last three, only the decoded text can tell.
  kAnyText,
};

struct Format {
  // As --format takes it.
  std::string_view name;
  Family family = Family::kAnyText;
  // Of kBin and kVecs.
  Scalar scalar;

  bool is_matrix() const { return family <= Family::kHdf5; }
};

// The error lists the names.
Result<Format> FormatNamed(std::string_view name);

// By the extension alone, in any case and before .gz. It is kAnyText for one that tells nothing,
// and an error for a format that no reader takes.
Result<Format> FormatOfPath(std::string_view path);

// By `name` if that is not empty, and otherwise by the extension and the first bytes. Consumes
// nothing.
Result<Format> DetectFormat(ByteStream& stream, Content content, std::string_view name);

}  // namespace gorgeous::readers
