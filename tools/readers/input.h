#pragma once

#include <memory>
#include <optional>
#include <string>

#include "common/base/status.h"
#include "tools/readers/byte_stream.h"
#include "tools/readers/formats.h"
#include "tools/readers/point_reader.h"
#include "tools/readers/read_options.h"
#include "tools/readers/truth.h"
#include "tools/readers/vector_reader.h"

namespace gorgeous::readers {

// The entry point of the readers: an open file in any format of docs/files.md, plain or gzipped.
// Call one of Vectors, Points and Truth to read it. Every error names the file.
class Input {
 public:
  // "-" is standard input.
  static Result<Input> Open(const std::string& path, Content content, ReadOptions options = {});
  static Result<Input> Of(std::unique_ptr<ByteStream> stream, Content content, ReadOptions options);

  const Format& format() const { return format_; }

  // Reads kPoints or kQueries in batches, all of one dimension.
  Result<std::unique_ptr<VectorReader>> Vectors() &&;
  // Reads one point at a time, as each arrives.
  Result<std::unique_ptr<PointReader>> Points() &&;
  // Reads kNeighbours: the ground truth of the first `queries` queries, at least `k` ids for each.
  Result<std::vector<Neighbours>> Truth(std::size_t queries, std::size_t k) &&;

 private:
  Input(std::unique_ptr<ByteStream> stream, const Format& format, Content content,
        ReadOptions options);

  Result<std::unique_ptr<VectorReader>> OpenMatrixVectors();
  Result<std::unique_ptr<PointReader>> OpenRecords();

  std::string name_;
  std::unique_ptr<ByteStream> stream_;
  Format format_;
  Content content_;
  ReadOptions options_;
};

}  // namespace gorgeous::readers
