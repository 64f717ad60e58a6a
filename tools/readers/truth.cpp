#include "tools/readers/truth.h"

#include <functional>

#include "tools/readers/formats.h"
#include "tools/readers/matrix.h"

namespace gorgeous::readers {
namespace {

constexpr std::size_t kRowsPerRead = 64;

// Reads to the matrix's end, so that damage shows, and passes on the first `wanted_rows` rows.
Status ForFirstRows(MatrixReader& matrix, std::size_t wanted_rows,
                    const std::function<void(std::size_t, const char*)>& take) {
  std::string data;
  while (true) {
    const std::uint64_t first = matrix.rows_read();
    ASSIGN_OR_RETURN(const std::size_t rows, matrix.Read(kRowsPerRead, data));
    if (rows == 0) return {};
    for (std::size_t row = 0; row < rows && first + row < wanted_rows; ++row) {
      take(first + row, &data[row * matrix.row_bytes()]);
    }
  }
}

// big-ann's files may follow their ids with as many float32 distances.
Status ReadDistances(ByteStream& stream, MatrixLayout layout, std::vector<Neighbours>& truth) {
  layout.scalar = kFloat32;
  ASSIGN_OR_RETURN(MatrixReader matrix, MatrixReader::Start(stream, layout));
  RETURN_IF_ERROR(ForFirstRows(matrix, truth.size(), [&](std::size_t row, const char* values) {
    for (std::size_t i = 0; i < truth[row].ids.size(); ++i) {
      truth[row].distances.push_back(LoadNumber(kFloat32, values + i * kFloat32.bytes));
    }
  }));
  return matrix.CheckNothingFollows();
}

Status CheckFit(const MatrixLayout& layout, std::size_t queries, std::size_t k) {
  if (layout.scalar.kind == Scalar::Kind::kFloat) {
    return {Code::kInvalidArgument, "it holds floats, but ground truth holds integer ids"};
  }
  if (layout.columns < k) {
    return Error(Code::kInvalidArgument, "it holds {} neighbours a query, fewer than k = {}",
                 layout.columns, k);
  }
  if (queries * layout.columns > kMaxTruthIds) {
    return Error(Code::kLimitExceeded, "{} queries of {} neighbours are past the limit of {} ids",
                 queries, layout.columns, kMaxTruthIds);
  }
  return {};
}

Result<std::vector<Neighbours>> Read(const std::string& path, ByteStream& stream,
                                     std::size_t queries, std::size_t k) {
  ASSIGN_OR_RETURN(std::optional<MatrixLayout> found, ReadMatrixHeader(path, stream));
  if (!found) {  // The published files have no extension.
    ASSIGN_OR_RETURN(found, ReadBinHeader(stream, kInt32));
  }
  const MatrixLayout layout = *found;
  ASSIGN_OR_RETURN(MatrixReader matrix, MatrixReader::Start(stream, layout));
  RETURN_IF_ERROR(CheckFit(layout, queries, k));

  std::vector<Neighbours> truth;
  RETURN_IF_ERROR(ForFirstRows(matrix, queries, [&](std::size_t, const char* values) {
    std::vector<std::int64_t>& ids = truth.emplace_back().ids;
    for (std::size_t i = 0; i < layout.columns; ++i) {
      const std::int64_t id = LoadInteger(layout.scalar, values + i * layout.scalar.bytes);
      if (id < 0) break;
      ids.push_back(id);
    }
  }));
  if (truth.size() < queries) {
    return Error(Code::kInvalidArgument, "it covers {} queries, but there are {}", truth.size(),
                 queries);
  }
  ASSIGN_OR_RETURN(const std::string_view next, stream.Peek(1));
  if (!next.empty() && !layout.column_major) RETURN_IF_ERROR(ReadDistances(stream, layout, truth));
  return truth;
}

}  // namespace

Result<std::vector<Neighbours>> ReadTruth(const std::string& path, std::size_t queries,
                                          std::size_t k) {
  ASSIGN_OR_RETURN(const auto stream, ByteStream::Open(path));
  auto truth = Read(path, *stream, queries, k);
  RETURN_IF_ERROR(truth.status().In(path));
  return truth;
}

}  // namespace gorgeous::readers
