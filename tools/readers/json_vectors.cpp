#include "tools/readers/json_vectors.h"

namespace gorgeous::readers {
namespace {

// Ends a batch whose ids and payloads are long.
constexpr std::size_t kMaxTextBytes = 8 << 20;
constexpr std::size_t kMaxLinesPerBatch = 16384;

Status NoVector() { return {Code::kInvalidArgument, R"(the point has no "vector")"}; }

class JsonVectorReader final : public VectorReader {
 public:
  JsonVectorReader(JsonLines lines, PointLine first)
      : lines_(std::move(lines)), first_line_(lines_.line_number()) {
    info_.name = lines_.name();
    info_.dimension = first.vector.size();
    if (first.id) info_.ids = first.id_is_text ? FileIds::kText : FileIds::kNumbers;
    first_ = std::move(first);
  }

  const VectorFileInfo& info() const override { return info_; }
  double progress() const override { return lines_.progress(); }

  Result<VectorBatch> Read(std::size_t max_rows) override {
    VectorBatch batch{.first_row = rows_read_};
    std::size_t text_bytes = 0;
    while (batch.rows < std::min(max_rows, kMaxLinesPerBatch) && text_bytes < kMaxTextBytes) {
      ASSIGN_OR_RETURN(std::optional<PointLine> point, Next());
      if (!point) break;
      RETURN_IF_ERROR(lines_.AtLine(Check(*point)));
      batch.data.append(reinterpret_cast<const char*>(point->vector.data()), info_.row_bytes());
      batch.lines.push_back(lines_.line_number());
      if (point->id) text_bytes += batch.ids.emplace_back(std::move(*point->id)).size();
      if (point->payload) {
        batch.payloads.resize(batch.rows);
        text_bytes += batch.payloads.emplace_back(std::move(*point->payload)).size();
      }
      ++batch.rows;
    }
    if (!batch.payloads.empty()) batch.payloads.resize(batch.rows);
    rows_read_ += batch.rows;
    return batch;
  }

 private:
  Status Check(const PointLine& point) const {
    if (point.vector.empty()) return NoVector();
    if (point.vector.size() != info_.dimension) {
      return Error(Code::kInvalidArgument, "the vector has dimension {}, but line {} has {}",
                   point.vector.size(), first_line_, info_.dimension);
    }
    // A number that is handed out could be one that a later line names.
    if (point.id.has_value() == (info_.ids != FileIds::kNone)) return {};
    return Error(Code::kInvalidArgument,
                 "the point has {} id, unlike line {}: give every point an id, or none",
                 point.id ? "an" : "no", first_line_);
  }

  Result<std::optional<PointLine>> Next() {
    if (first_) return std::exchange(first_, std::nullopt);
    return lines_.NextPoint();
  }

  JsonLines lines_;
  std::uint64_t first_line_;
  std::optional<PointLine> first_;
  VectorFileInfo info_;
  std::uint64_t rows_read_ = 0;
};

}  // namespace

Result<std::unique_ptr<VectorReader>> ReadJsonVectors(JsonLines lines) {
  ASSIGN_OR_RETURN(std::optional<PointLine> first, lines.NextPoint());
  if (!first) return Error(Code::kInvalidArgument, "{}: the file is empty", lines.name());
  if (first->vector.empty()) return lines.AtLine(NoVector());
  return {std::make_unique<JsonVectorReader>(std::move(lines), *std::move(first))};
}

}  // namespace gorgeous::readers
