#include "tools/readers/batching.h"

#include <algorithm>

namespace gorgeous::readers {
namespace {

// A batch ends early once its ids and payloads take this much.
constexpr std::size_t kMaxTextBytes = 8 << 20;
constexpr std::size_t kMaxPointsPerBatch = 16384;

Status NoVector() { return {Code::kInvalidArgument, R"(the point has no "vector")"}; }

class BatchingReader final : public VectorReader {
 public:
  BatchingReader(std::unique_ptr<PointReader> points, const Point& first)
      : points_(std::move(points)), first_place_(first.place) {
    CopyNotes();
    info_.dimension = first.vector.size();
    info_.ids = IdsOf(first);
  }

  const VectorFileInfo& info() const override { return info_; }
  double progress() const override { return points_->progress(); }

  Result<VectorBatch> Read(std::size_t max_rows) override {
    VectorBatch batch{.first_row = rows_read_};
    std::size_t text_bytes = 0;
    while (batch.rows < std::min(max_rows, kMaxPointsPerBatch) && text_bytes < kMaxTextBytes) {
      ASSIGN_OR_RETURN(std::optional<Point> point, points_->Next());
      if (!point) break;
      RETURN_IF_ERROR(info_.At(point->place, Check(*point)));
      batch.data.append(reinterpret_cast<const char*>(point->vector.data()), info_.row_bytes());
      batch.places.push_back(point->place);
      if (point->id) text_bytes += batch.ids.emplace_back(std::move(*point->id)).size();
      if (point->payload) {
        batch.payloads.resize(batch.rows);
        text_bytes += batch.payloads.emplace_back(std::move(*point->payload)).size();
      }
      ++batch.rows;
    }
    if (!batch.payloads.empty()) batch.payloads.resize(batch.rows);
    rows_read_ += batch.rows;
    CopyNotes();
    return batch;
  }

 private:
  void CopyNotes() { static_cast<FileNotes&>(info_) = points_->notes(); }

  Status Check(const Point& point) const {
    if (point.vector.empty()) return NoVector();
    if (point.vector.size() != info_.dimension) {
      return Error(Code::kInvalidArgument, "the vector has dimension {}, but {} {} has {}",
                   point.vector.size(), info_.unit, first_place_, info_.dimension);
    }
    return CheckIdsAlike(point, info_.ids);
  }

  std::unique_ptr<PointReader> points_;
  std::uint64_t first_place_;
  VectorFileInfo info_;
  std::uint64_t rows_read_ = 0;
};

class RowReader final : public PointReader {
 public:
  explicit RowReader(std::unique_ptr<VectorReader> vectors) : vectors_(std::move(vectors)) {}

  const FileNotes& notes() const override { return vectors_->info(); }
  double progress() const override { return vectors_->progress(); }

 private:
  Result<std::optional<Point>> Read(Deadline) override {
    constexpr std::size_t kRowsAtOnce = 256;
    const VectorFileInfo& info = vectors_->info();
    if (row_ == batch_.rows) {
      ASSIGN_OR_RETURN(batch_, vectors_->Read(kRowsAtOnce));
      row_ = 0;
      if (batch_.rows == 0) return std::optional<Point>();
    }
    Point point{.vector = std::vector<float>(info.dimension), .place = batch_.first_row + row_};
    ToFloats(info.type, reinterpret_cast<const std::byte*>(&batch_.data[row_++ * info.row_bytes()]),
             point.vector);
    return std::optional(std::move(point));
  }

  std::unique_ptr<VectorReader> vectors_;
  VectorBatch batch_;
  std::size_t row_ = 0;
};

}  // namespace

Result<std::unique_ptr<VectorReader>> InBatches(std::unique_ptr<PointReader> points) {
  ASSIGN_OR_RETURN(const Point* const first, points->Peek());
  const FileNotes& notes = points->notes();
  if (first == nullptr) return Error(Code::kCorruption, "{}: the file is empty", notes.name);
  if (first->vector.empty()) return notes.At(first->place, NoVector());
  return {std::make_unique<BatchingReader>(std::move(points), *first)};
}

std::unique_ptr<PointReader> OneByOne(std::unique_ptr<VectorReader> vectors) {
  return std::make_unique<RowReader>(std::move(vectors));
}

}  // namespace gorgeous::readers
