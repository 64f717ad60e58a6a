#include "tools/readers/truth.h"

#include <algorithm>
#include <functional>

#include "tools/readers/hdf5.h"
#include "tools/readers/matrix_file.h"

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

Status ReadDistances(ByteStream& stream, const MatrixLayout& layout,
                     std::vector<Neighbours>& truth) {
  ASSIGN_OR_RETURN(MatrixReader matrix, MatrixReader::Start(stream, layout));
  RETURN_IF_ERROR(ForFirstRows(matrix, truth.size(), [&](std::size_t row, const char* values) {
    for (std::size_t i = 0; i < truth[row].ids.size(); ++i) {
      truth[row].distances.push_back(LoadNumber(layout.scalar, values + i * layout.scalar.bytes));
    }
  }));
  return matrix.CheckNothingFollows();
}

Status ReadHdf5Distances(ByteStream& file, const MatrixLayout& ids, const ReadOptions& options,
                         std::vector<Neighbours>& truth) {
  const Result<Hdf5Dataset> dataset = OpenHdf5(file, "distances", false, options);
  if (!dataset.ok())
    return dataset.status().code() == Code::kNotFound ? Status() : dataset.status();
  if (dataset->layout.rows != ids.rows || dataset->layout.columns != ids.columns) {
    return {Code::kInvalidArgument, "its distances and its neighbors differ in shape"};
  }
  return ReadDistances(*dataset->stream, dataset->layout, truth);
}

Status CheckFit(std::size_t neighbours, std::size_t queries, std::size_t k) {
  if (neighbours < k) {
    return Error(Code::kInvalidArgument, "it holds {} neighbours a query, fewer than k = {}",
                 neighbours, k);
  }
  if (queries * neighbours > kMaxTruthIds) {
    return Error(Code::kLimitExceeded, "{} queries of {} neighbours are past the limit of {} ids",
                 queries, neighbours, kMaxTruthIds);
  }
  return {};
}

Status CheckCovers(std::size_t covered, std::size_t queries) {
  if (covered >= queries) return {};
  return Error(Code::kInvalidArgument, "it covers {} queries, but there are {}", covered, queries);
}

Neighbours WithoutPadding(std::vector<std::int64_t> ids) {
  ids.erase(std::ranges::find_if(ids, [](std::int64_t id) { return id < 0; }), ids.end());
  return {std::move(ids)};
}

}  // namespace

Result<std::vector<Neighbours>> ReadMatrixTruth(std::unique_ptr<ByteStream> file,
                                                const Format& format, const ReadOptions& options,
                                                std::size_t queries, std::size_t k) {
  ASSIGN_OR_RETURN(MatrixFile ids, OpenMatrix(file, format, Content::kNeighbours, options));
  MatrixLayout layout = ids.matrix.layout();
  if (layout.scalar.kind == Scalar::Kind::kFloat) {
    return Status(Code::kInvalidArgument, "it holds floats, but ground truth holds integer ids");
  }
  RETURN_IF_ERROR(CheckFit(layout.columns, queries, k));

  std::vector<Neighbours> truth;
  RETURN_IF_ERROR(ForFirstRows(ids.matrix, queries, [&](std::size_t, const char* values) {
    std::vector<std::int64_t> row(layout.columns);
    for (std::size_t i = 0; i < row.size(); ++i) {
      row[i] = LoadInteger(layout.scalar, values + i * layout.scalar.bytes);
    }
    truth.push_back(WithoutPadding(std::move(row)));
  }));
  RETURN_IF_ERROR(CheckCovers(truth.size(), queries));
  if (format.family != Family::kBin) RETURN_IF_ERROR(ids.matrix.CheckNothingFollows());
  if (format.family == Family::kHdf5)
    RETURN_IF_ERROR(ReadHdf5Distances(*file, layout, options, truth));
  if (format.family != Family::kBin) return truth;

  // big-ann's files may follow their ids with as many float32 distances.
  ASSIGN_OR_RETURN(const std::string_view next, ids.stream->Peek(1));
  layout.scalar = kFloat32;
  if (!next.empty()) RETURN_IF_ERROR(ReadDistances(*ids.stream, layout, truth));
  return truth;
}

Result<std::vector<Neighbours>> ReadTextTruth(PointReader& lists, std::size_t queries,
                                              std::size_t k) {
  std::vector<Neighbours> truth;
  while (true) {
    ASSIGN_OR_RETURN(std::optional<Point> list, lists.Next());
    if (!list) break;
    RETURN_IF_ERROR(lists.notes().At(list->place, CheckFit(list->neighbours.size(), queries, k)));
    if (truth.size() < queries) truth.push_back(WithoutPadding(std::move(list->neighbours)));
  }
  RETURN_IF_ERROR(CheckCovers(truth.size(), queries).In(lists.notes().name));
  return truth;
}

}  // namespace gorgeous::readers
