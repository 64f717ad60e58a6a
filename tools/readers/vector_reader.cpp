#include "tools/readers/vector_reader.h"

#include <algorithm>
#include <cmath>
#include <cstring>

#include "tools/readers/formats.h"
#include "tools/readers/json_vectors.h"
#include "tools/readers/matrix.h"

namespace gorgeous::readers {
namespace {

// Bounds what a header can make us allocate before its rows have been seen.
constexpr std::size_t kMaxBatchBytes = 16 << 20;

class BinaryVectorReader final : public VectorReader {
 public:
  BinaryVectorReader(std::unique_ptr<ByteStream> stream, const MatrixReader& matrix)
      : stream_(std::move(stream)),
        matrix_(matrix),
        info_{.name = stream_->name(),
              .dimension = static_cast<std::uint32_t>(matrix.layout().columns),
              .type = AsElementType(matrix.layout().scalar).value_or(ElementType::kFloat32),
              .rows = matrix.layout().rows} {}

  const VectorFileInfo& info() const override { return info_; }

  Result<VectorBatch> Read(std::size_t max_rows) override {
    VectorBatch batch{.first_row = matrix_.rows_read()};
    RETURN_IF_ERROR(Fill(max_rows, batch).In(info_.name));
    return batch;
  }

  double progress() const override {
    if (info_.rows.value_or(0) == 0) return stream_->progress();
    return static_cast<double>(matrix_.rows_read()) / static_cast<double>(*info_.rows);
  }

 private:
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

// Nothing for JSON Lines.
Result<std::optional<MatrixReader>> StartMatrix(ByteStream& stream) {
  ASSIGN_OR_RETURN(const std::optional<MatrixLayout> layout,
                   ReadMatrixHeader(stream.name(), stream));
  if (!layout) {
    ASSIGN_OR_RETURN(const bool is_json, LooksLikeJson(stream));
    if (is_json) return std::optional<MatrixReader>();
    return Status(Code::kInvalidArgument,
                  "unknown format: use .fbin, .u8bin, .i8bin, .fvecs, .bvecs, .npy, IDX or JSON "
                  "Lines, plain or gzipped");
  }
  ASSIGN_OR_RETURN(MatrixReader matrix, MatrixReader::Start(stream, *layout));
  RETURN_IF_ERROR(matrix.CheckNothingFollows());
  return std::optional(matrix);
}

}  // namespace

Result<std::unique_ptr<VectorReader>> OpenVectors(const std::string& path) {
  ASSIGN_OR_RETURN(auto stream, ByteStream::Open(path));
  const auto started = StartMatrix(*stream);
  RETURN_IF_ERROR(started.status().In(stream->name()));
  const std::optional<MatrixReader>& matrix = *started;
  if (!matrix) return ReadJsonVectors(JsonLines(std::move(stream)));
  return {std::make_unique<BinaryVectorReader>(std::move(stream), *matrix)};
}

}  // namespace gorgeous::readers
