#include "tools/readers/column_roles.h"

#include <algorithm>

#include "common/vector/space.h"
#include "tools/readers/numbers.h"
#include "tools/readers/vector_columns.h"

namespace gorgeous::readers {
namespace {

constexpr std::size_t kMaxDescribedColumns = 12;

// Assigns each column to at most one role.
class RoleAssigner {
 public:
  RoleAssigner(std::span<const Column> columns, Content content, const ReadOptions& options)
      : columns_(columns), content_(content), options_(options), taken_(columns.size()) {}

  Result<ColumnRoles> Run() {
    RETURN_IF_ERROR(FollowFlags());
    const std::optional<std::size_t> index = TakeIndexColumns();
    if (options_.id_column.empty() && content_ != Content::kPayloads) {
      RETURN_IF_ERROR(GuessId(index));
    }
    if (options_.vector_columns.empty() && HasVectors(content_)) {
      RETURN_IF_ERROR(GuessVector());
    }
    RETURN_IF_ERROR(CheckVector());
    if (options_.payload_columns.empty()) TakeRestAsPayload();
    if (!HasPayloads(content_)) roles_.payload.clear();
    return roles_;
  }

 private:
  Result<ColumnList> Take(std::string_view flag, std::string_view list) {
    auto found = FindColumns(columns_, list);
    RETURN_IF_ERROR(found.status().In(flag));
    for (const std::size_t i : *found) {
      if (taken_[i]) {
        return Error(Code::kInvalidArgument, "{}: {} is named twice", flag,
                     DescribeColumn(columns_, i));
      }
      taken_[i] = true;
    }
    return found;
  }

  Status FollowFlags() {
    ASSIGN_OR_RETURN(const ColumnList ids, Take("--id-column", options_.id_column));
    if (ids.size() > 1) return {Code::kInvalidArgument, "--id-column takes one column"};
    if (!ids.empty()) roles_.id = ids.front();
    ASSIGN_OR_RETURN(roles_.vector, Take("--vector-columns", options_.vector_columns));
    // The id may be wanted in the payload too, where filters see it.
    if (roles_.id) taken_[*roles_.id] = false;
    ASSIGN_OR_RETURN(roles_.payload, Take("--payload-columns", options_.payload_columns));
    if (roles_.id) taken_[*roles_.id] = true;
    const auto text = FindColumns(columns_, options_.text_columns);
    RETURN_IF_ERROR(text.status().In("--text-columns"));
    roles_.text = *text;
    return {};
  }

  ColumnList Open() const {
    ColumnList open;
    std::vector<bool> closed = taken_;
    for (const std::size_t i : roles_.text) closed[i] = true;
    for (std::size_t i = 0; i < columns_.size(); ++i) {
      if (!closed[i]) open.push_back(i);
    }
    return open;
  }

  // Sets aside the index columns at the left. pandas and R write an index with no name, which
  // becomes "Unnamed: 0" once it is read and saved again. Returns the rightmost, which is the
  // original.
  std::optional<std::size_t> TakeIndexColumns() {
    std::optional<std::size_t> index;
    if (columns_.back().name.empty() && (columns_.size() == 1 || columns_[1].name.empty())) {
      return index;
    }
    for (std::size_t i = 0; i + 1 < columns_.size(); ++i) {
      const std::string& name = columns_[i].name;
      if (!(i == 0 && name.empty()) && !name.starts_with("Unnamed: ")) break;
      if (!taken_[i] && columns_[i].filled() > 0) index = i;
      taken_[i] = true;
    }
    return index;
  }

  Status GuessId(std::optional<std::size_t> index) {
    for (std::size_t i = 0; i < columns_.size(); ++i) {
      if (!IsIdName(columns_[i].name)) continue;
      if (!roles_.id || columns_[i].name == "id") roles_.id = i;
    }
    if (!roles_.id && index) return UseIndex(*index);
    const ColumnList open = Open();
    if (!roles_.id && !open.empty() && open.front() == 0 && AreNameless(columns_, open)) {
      ASSIGN_OR_RETURN(const bool has_ids,
                       HasVectors(content_)
                           ? FirstHoldsIds(columns_, open, content_ == Content::kChanges, options_)
                           : Result<bool>(true));
      if (has_ids) roles_.id = 0;
    }
    if (roles_.id) taken_[*roles_.id] = true;
    return {};
  }

  Status UseIndex(std::size_t index) {
    std::int64_t row = 0;
    const bool counts = std::ranges::all_of(
        columns_[index].cells, [&](const Cell& cell) { return PlainInteger(cell.text) == row++; });
    // As ids, row numbers would make each file replace the points of the one before.
    if (counts ? content_ == Content::kChanges : !columns_[index].distinct()) {
      if (!HasPayloads(content_)) return {};
      return Error(Code::kInvalidArgument,
                   "{0} is an unnamed index that {1}: give --id-column {2} if it holds ids{3}",
                   DescribeColumn(columns_, index), counts ? "only counts the rows" : "repeats",
                   columns_[index].name.empty() ? "unnamed" : Shown(columns_[index].name),
                   counts ? "" : ", or else --id-column none");
    }
    if (!counts) roles_.id = index;
    if (counts && HasPayloads(content_)) roles_.row_numbers = index;
    return {};
  }

  Status GuessVector() {
    const Result<ColumnList> guess = GuessVectorColumns(columns_, Open(), options_);
    if (content_ == Content::kChanges) {
      const Status outcome = guess.ok() ? CheckMeantAsVector(columns_, *guess) : guess.status();
      if (!outcome.ok()) {
        return Error(outcome.code(), "{}; to upsert only payloads, give --vector-columns none",
                     outcome.message());
      }
    }
    RETURN_IF_ERROR(guess.status());
    roles_.vector = *guess;
    for (const std::size_t i : roles_.vector) taken_[i] = true;
    return {};
  }

  Status CheckVector() const {
    if (roles_.vector.size() > kMaxDimension) {
      return Error(Code::kLimitExceeded, "a vector of {} columns is past the limit of {}",
                   roles_.vector.size(), kMaxDimension);
    }
    if (!roles_.vector.empty() || !HasVectors(content_) || content_ == Content::kChanges) return {};
    return {Code::kInvalidArgument, "--vector-columns none is only for upsert"};
  }

  void TakeRestAsPayload() {
    for (std::size_t i = 0; i < columns_.size(); ++i) {
      const bool unused_vector =
          roles_.vector.empty() && content_ != Content::kPayloads && IsVectorName(columns_[i].name);
      if (!taken_[i] && !unused_vector) roles_.payload.push_back(i);
    }
  }

  std::span<const Column> columns_;
  Content content_;
  const ReadOptions& options_;
  std::vector<bool> taken_;
  ColumnRoles roles_;
};

}  // namespace

Result<ColumnRoles> AssignRoles(std::span<const Column> columns, Content content,
                                const ReadOptions& options) {
  return RoleAssigner(columns, content, options).Run();
}

Status CheckNoColumnFlags(std::string_view what, Content content, const ReadOptions& options) {
  const auto names_some = [](const std::string& list) { return !list.empty() && list != "none"; };
  std::string_view flag;
  // One set of flags serves both the queries and the ground truth, so for those two kinds of file
  // the next three may be meant for the other.
  if (HasPayloads(content)) {
    if (names_some(options.text_columns)) flag = "--text-columns";
    if (names_some(options.payload_columns)) flag = "--payload-columns";
    if (names_some(options.id_column)) flag = "--id-column";
  }
  if (!options.vector_columns.empty()) flag = "--vector-columns";
  if (flag.empty()) return {};
  return Error(
      Code::kInvalidArgument,
      "{} chooses among the columns of a table or the keys of JSON objects, but this is {}", flag,
      what);
}

std::string DescribeRoles(std::span<const Column> columns, const ColumnRoles& roles,
                          std::span<const std::string_view> kinds) {
  std::string text = roles.id ? "ids from " + ColumnLabel(columns, *roles.id) : "no ids";
  if (roles.row_numbers) text += ", since the index only counts the rows";
  if (!roles.vector.empty()) text += "; vectors from " + ColumnLabel(columns, roles.vector.front());
  if (roles.vector.size() > 1) text += " to " + ColumnLabel(columns, roles.vector.back());
  const std::size_t described = std::min(roles.payload.size(), kMaxDescribedColumns);
  for (std::size_t i = 0; i < described; ++i) {
    text.append(i == 0 ? "; payloads from " : ", ").append(ColumnLabel(columns, roles.payload[i]));
    if (!kinds.empty()) text += fmt::format(" ({})", kinds[i]);
  }
  const std::size_t more = roles.payload.size() - described;
  return more == 0 ? text : fmt::format("{} and {} more", text, more);
}

}  // namespace gorgeous::readers
