#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/base/status.h"
#include "common/vector/space.h"

namespace gorgeous::readers {

// How the first row's id is written.
enum class FileIds : std::uint8_t { kNone, kNumbers, kText };

struct VectorFileInfo {
  // For messages.
  std::string name;
  std::uint32_t dimension = 0;
  // The file's own type, or float32 for one that collections do not have.
  ElementType type = ElementType::kFloat32;
  // Unset if only reading it all would tell.
  std::optional<std::uint64_t> rows;
  FileIds ids = FileIds::kNone;

  std::size_t row_bytes() const { return dimension * ElementBytes(type); }
};

struct VectorBatch {
  // Its place in the file, counted from 0.
  std::uint64_t first_row = 0;
  std::size_t rows = 0;
  // Packed little-endian elements of the file's `type`.
  std::string data;
  // Each of these is empty, or has one item a row. Ids that are numbers come as their digits.
  std::vector<std::string> ids;
  std::vector<std::string> payloads;
  // In a text file, counted from 1.
  std::vector<std::uint64_t> lines;
};

// Streams a file of vectors, holding one batch at a time. Errors name the file.
class VectorReader {
 public:
  virtual ~VectorReader() = default;

  virtual const VectorFileInfo& info() const = 0;

  // Returns from 1 to `max_rows` rows, or none at the end. Damage may show only there, so a file
  // is good only once it has been read that far.
  virtual Result<VectorBatch> Read(std::size_t max_rows) = 0;

  // From 0 to 1.
  virtual double progress() const = 0;
};

// Opens any format that docs/command.md lists, plain or gzipped. "-" is standard input.
Result<std::unique_ptr<VectorReader>> OpenVectors(const std::string& path);

}  // namespace gorgeous::readers
