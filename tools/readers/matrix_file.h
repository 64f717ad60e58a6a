#pragma once

#include <memory>
#include <string>

#include "common/base/status.h"
#include "tools/readers/formats.h"
#include "tools/readers/matrix.h"
#include "tools/readers/read_options.h"
#include "tools/readers/vector_reader.h"

namespace gorgeous::readers {

// An open file in any binary format whose rows are only numbers, positioned at its first row.
struct MatrixFile {
  std::unique_ptr<ByteStream> stream;
  MatrixReader matrix;
  std::string understood;
  // The metric that an HDF5 file names. Empty for other formats.
  std::string distance;
};

// Reads the header. For HDF5 it opens the dataset that ann-benchmarks uses for `content`, and the
// caller keeps `file`; for other formats it takes `file` over. Errors do not name the file.
Result<MatrixFile> OpenMatrix(std::unique_ptr<ByteStream>& file, const Format& format,
                              Content content, const ReadOptions& options);

Result<std::unique_ptr<VectorReader>> ReadMatrixVectors(MatrixFile file);

}  // namespace gorgeous::readers
