#include "tools/readers/matrix_file.h"

#include <algorithm>
#include <cmath>
#include <cstring>

#include "tools/readers/hdf5.h"
#include "tools/readers/matrix_headers.h"
#include "tools/readers/npy.h"
#include "tools/readers/numbers.h"

namespace gorgeous::readers {
namespace {

// Bounds what a header can make us allocate before its rows have been seen.
constexpr std::size_t kMaxBatchBytes = 16 << 20;

Result<MatrixLayout> ReadHeader(ByteStream& stream, const Format& format, Content content) {
  ASSIGN_OR_RETURN(const std::string_view start, stream.Peek(1));
  if (start.empty()) return Status(Code::kCorruption, "the file is empty");
  if (format.family == Family::kNpy) return ReadNpyHeader(stream);
  if (format.family == Family::kIdx) return ReadIdxHeader(stream);
  if (format.family == Family::kVecs) return ReadVecsHeader(stream, format.scalar);
  ASSIGN_OR_RETURN(MatrixLayout layout, ReadBinHeader(stream, format.scalar));
  // Ground truth cannot be cropped, since distances may follow its rows.
  layout.may_be_cropped = content != Content::kNeighbours;
  return layout;
}

std::string DescribeLayout(const MatrixLayout& layout) {
  std::string_view kind = layout.scalar.kind == Scalar::Kind::kSigned ? "int" : "uint";
  if (layout.scalar.kind == Scalar::Kind::kFloat) kind = "float";
  return fmt::format("{}{}{}{}{}", layout.column_major ? "column-major " : "",
                     layout.big_endian && layout.scalar.bytes > 1 ? "big-endian " : "", kind,
                     8 * layout.scalar.bytes,
                     AsElementType(layout.scalar) ? "" : ", read as float32");
}

class MatrixVectorReader final : public VectorReader {
 public:
  explicit MatrixVectorReader(MatrixFile file)
      : stream_(std::move(file.stream)), matrix_(file.matrix) {
    info_.name = stream_->name();
    info_.understood = std::move(file.understood);
    info_.dimension = matrix_.layout().columns;
    info_.type = AsElementType(matrix_.layout().scalar).value_or(ElementType::kFloat32);
    info_.rows = matrix_.layout().rows;
    info_.distance = std::move(file.distance);
    WarnIfCropped();
  }

  const VectorFileInfo& info() const override { return info_; }

  Result<VectorBatch> Read(std::size_t max_rows) override {
    VectorBatch batch{.first_row = matrix_.rows_read()};
    RETURN_IF_ERROR(Fill(max_rows, batch).In(info_.name));
    WarnIfCropped();
    return batch;
  }

  double progress() const override {
    if (info_.rows.value_or(0) == 0) return stream_->progress();
    return static_cast<double>(matrix_.rows_read()) / static_cast<double>(*info_.rows);
  }

 private:
  void WarnIfCropped() {
    const std::optional<std::uint64_t> claimed = matrix_.uncropped_rows();
    if (!claimed || !info_.warnings.empty()) return;
    info_.warnings.push_back(fmt::format(
        "its header gives {} rows, but it holds only {}, and those are read: if it was not "
        "cropped on purpose, it is truncated",
        *claimed, matrix_.layout().rows.value_or(0)));
  }

  Status Fill(std::size_t max_rows, VectorBatch& batch) {
    const std::size_t rows = std::min(max_rows, kMaxBatchBytes / matrix_.row_bytes());
    ASSIGN_OR_RETURN(batch.rows, matrix_.Read(rows, batch.data));
    RETURN_IF_ERROR(matrix_.CheckNothingFollows());
    return AsElementType(matrix_.layout().scalar) ? Status() : ConvertToFloat32(batch);
  }

  Status ConvertToFloat32(VectorBatch& batch) const {
    const Scalar scalar = matrix_.layout().scalar;
    std::string floats(batch.rows * info_.row_bytes(), '\0');
    for (std::size_t i = 0; i < batch.rows * info_.dimension; ++i) {
      const double value = LoadNumber(scalar, &batch.data[i * scalar.bytes]);
      const auto rounded = static_cast<float>(value);
      if (std::isinf(rounded) && std::isfinite(value)) {
        return Error(Code::kInvalidArgument, "row {}, column {}: {} is past the limit of ±{}",
                     batch.first_row + i / info_.dimension, i % info_.dimension, value,
                     kMaxMagnitude);
      }
      std::memcpy(&floats[i * sizeof(float)], &rounded, sizeof(float));
    }
    batch.data = std::move(floats);
    return {};
  }

  std::unique_ptr<ByteStream> stream_;
  MatrixReader matrix_;
  VectorFileInfo info_;
};

}  // namespace

Result<MatrixFile> OpenMatrix(std::unique_ptr<ByteStream>& file, const Format& format,
                              Content content, const ReadOptions& options) {
  if (!HasVectors(content)) {
    return Error(Code::kInvalidArgument,
                 "it is {}, but ids and payloads are read from JSON or a table", format.name);
  }
  if (format.family != Family::kHdf5) {
    ASSIGN_OR_RETURN(const MatrixLayout layout, ReadHeader(*file, format, content));
    ASSIGN_OR_RETURN(const MatrixReader matrix, MatrixReader::Start(*file, layout));
    return MatrixFile{std::move(file), matrix,
                      fmt::format("{} of {}", format.name, DescribeLayout(layout))};
  }
  std::string name = content == Content::kQueries ? "test" : "train";
  if (content == Content::kNeighbours) name = "neighbors";
  if (!options.dataset.empty()) name = options.dataset;
  ASSIGN_OR_RETURN(Hdf5Dataset dataset, OpenHdf5(*file, name, options.dataset.empty(), options));
  ASSIGN_OR_RETURN(const MatrixReader matrix, MatrixReader::Start(*dataset.stream, dataset.layout));
  return MatrixFile{
      std::move(dataset.stream), matrix,
      fmt::format("the HDF5 dataset {} of {}", Shown(dataset.name), DescribeLayout(dataset.layout)),
      dataset.distance};
}

Result<std::unique_ptr<VectorReader>> ReadMatrixVectors(MatrixFile file) {
  RETURN_IF_ERROR(file.matrix.CheckNothingFollows());
  return {std::make_unique<MatrixVectorReader>(std::move(file))};
}

}  // namespace gorgeous::readers
