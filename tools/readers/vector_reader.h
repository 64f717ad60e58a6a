#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/base/status.h"
#include "common/vector/space.h"
#include "tools/readers/point_reader.h"
#include "tools/readers/read_options.h"

namespace gorgeous::readers {

struct VectorFileInfo : FileNotes {
  std::uint32_t dimension = 0;
  // The file's own type, or float32 for one that collections do not have.
  ElementType type = ElementType::kFloat32;
  // Unset if only reading it all would tell.
  std::optional<std::uint64_t> rows;
  FileIds ids = FileIds::kNone;
  // The metric, as an ann-benchmarks file names it. Empty for others.
  std::string distance;

  std::size_t row_bytes() const { return dimension * ElementBytes(type); }
  // Unset if `distance` is none that collections have.
  std::optional<Metric> metric() const {
    if (distance == "euclidean" || distance == "l2") return Metric::kL2;
    if (distance == "angular" || distance == "cosine") return Metric::kCosine;
    if (distance == "dot" || distance == "ip") return Metric::kInnerProduct;
    return std::nullopt;
  }
};

struct VectorBatch {
  // The number of its first row in the file, counted from 0.
  std::uint64_t first_row = 0;
  std::size_t rows = 0;
  // Packed little-endian elements of the file's `type`.
  std::string data;
  // Each of these is empty, or has one item a row. Ids that are numbers come as their digits.
  std::vector<std::string> ids;
  std::vector<std::string> payloads;
  // Each row's line or record. Empty for a matrix, whose rows count on from `first_row`.
  std::vector<std::uint64_t> places;
};

// Streams a file of vectors, holding one batch at a time. Errors name the file.
class VectorReader {
 public:
  virtual ~VectorReader() = default;

  virtual const VectorFileInfo& info() const = 0;

  // Returns from 1 to `max_rows` rows, or none at the end. Damage may show only there, so a file
  // is good only once it has been read that far.
  virtual Result<VectorBatch> Read(std::size_t max_rows) = 0;

  // The share of the file that has been read, from 0 to 1.
  virtual double progress() const = 0;
};

// Short for Input::Open and Input::Vectors.
Result<std::unique_ptr<VectorReader>> OpenVectors(const std::string& path,
                                                  Content content = Content::kPoints,
                                                  ReadOptions options = {});

}  // namespace gorgeous::readers
