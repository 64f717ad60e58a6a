#pragma once

#include <memory>
#include <string>

#include "common/base/status.h"
#include "tools/readers/formats.h"
#include "tools/readers/matrix.h"
#include "tools/readers/read_options.h"
#include "tools/readers/vector_reader.h"

namespace gorgeous::readers {

// A file of any binary format whose rows are only numbers, at its first row.
struct MatrixFile {
  std::unique_ptr<ByteStream> stream;
  MatrixReader matrix;
  std::string understood;
  // As HDF5 names its metric.
  std::string distance;
};

// Of an HDF5 file it opens the dataset that ann-benchmarks has for `content`, and leaves `file` to
// the caller; otherwise it takes `file`. Errors do not name the file.
Result<MatrixFile> OpenMatrix(std::unique_ptr<ByteStream>& file, const Format& format,
                              Content content, const ReadOptions& options);

Result<std::unique_ptr<VectorReader>> ReadMatrixVectors(MatrixFile file);

}  // namespace gorgeous::readers
