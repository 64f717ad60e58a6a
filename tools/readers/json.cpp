#include "tools/readers/json.h"

#include "common/base/strings.h"
#include "tools/readers/json_record.h"

namespace gorgeous::readers {
namespace {

class JsonReader final : public TextReader {
 public:
  JsonReader(TextStream text, Content content, const ReadOptions& options)
      : TextReader(std::move(text)), content_(content), records_(content, options) {}

 private:
  enum class Where : std::uint8_t { kOutside, kBeforeItem, kAfterItem };

  Result<std::optional<Point>> Parse(Deadline deadline) override {
    ASSIGN_OR_RETURN(const bool found, FindRecord(deadline));
    if (!found) return std::optional<Point>();
    ASSIGN_OR_RETURN(const std::string_view json, HoldRecord(deadline));
    JsonScanner scanner(json, text_.place());
    // In an array, errors count records instead of lines, since the whole array may be on one line.
    if (++records_read_ == 1 && where_ != Where::kOutside) notes_.unit = kRecordUnit;
    Point point{.place = notes_.unit == kLineUnit ? text_.place().line : records_read_};
    RETURN_IF_ERROR(text_.PassRow(json.size()));
    RETURN_IF_ERROR(records_.Parse(scanner, point));
    if (where_ != Where::kOutside) where_ = Where::kAfterItem;
    if (records_read_ == 1) {
      notes_.understood = fmt::format(
          "{} in {}{}{}", notes_.unit == kLineUnit ? "JSON Lines" : "a JSON array",
          text_.encoding(), records_.understood().empty() ? "" : "; ", records_.understood());
    }
    return std::optional(std::move(point));
  }

  // Skips to the next record, past the brackets and commas of arrays. Returns false at the end.
  Result<bool> FindRecord(Deadline deadline) {
    while (true) {
      RETURN_IF_ERROR(text_.PassBlanks(deadline));
      const std::string_view held = text_.held();
      if (held.empty() && where_ == Where::kOutside) return false;
      if (held.empty()) {
        return Error(Code::kCorruption,
                     "the file is truncated: it ends on line {}, inside an array",
                     text_.place().line);
      }
      if (where_ != Where::kOutside && held.front() == ']') {
        where_ = Where::kOutside;
      } else if (where_ == Where::kAfterItem) {
        if (held.front() != ',') return JsonScanner(held, text_.place()).Expected("',' or ']'");
        where_ = Where::kBeforeItem;
      } else if (where_ == Where::kOutside && held.front() == '[') {
        const std::size_t inner = held.find_first_not_of(" \t\n", 1);
        if (inner == std::string_view::npos && !text_.ended()) {
          RETURN_IF_ERROR(text_.ReadMore(deadline));
          continue;
        }
        if (inner != std::string_view::npos && !OpensArrayOfRecords(held[inner])) return true;
        where_ = Where::kBeforeItem;
      } else {
        return true;
      }
      RETURN_IF_ERROR(text_.PassGap(1));
    }
  }

  // Whether a bracket that is followed by `inner` opens an array of records, and not a bare vector.
  bool OpensArrayOfRecords(char inner) const {
    return !HasVectors(content_) || inner == '{' || inner == '[' ||
           (inner == ']' && (records_read_ == 0 || notes_.unit == kRecordUnit));
  }

  // Buffers the next record and returns it. A broken one is returned as far as it goes, so that its
  // parser can name the fault.
  Result<std::string_view> HoldRecord(Deadline deadline) {
    while (true) {
      const std::string_view held = text_.held();
      const JsonExtent extent = MeasureJson(held);
      if (extent.too_deep) {
        return Error(Code::kLimitExceeded, "line {}: the record is nested past the limit of {}",
                     text_.place().line, kMaxJsonDepth);
      }
      if (extent.closed || extent.bytes < held.size() || text_.ended()) {
        return Trim(held.substr(0, extent.bytes));
      }
      RETURN_IF_ERROR(text_.ReadMore(deadline));
    }
  }

  Content content_;
  JsonRecords records_;
  Where where_ = Where::kOutside;
  std::uint64_t records_read_ = 0;
};

}  // namespace

std::unique_ptr<PointReader> ReadJson(TextStream text, Content content,
                                      const ReadOptions& options) {
  return std::make_unique<JsonReader>(std::move(text), content, options);
}

}  // namespace gorgeous::readers
