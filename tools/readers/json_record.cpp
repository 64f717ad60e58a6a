#include "tools/readers/json_record.h"

#include <algorithm>

#include "common/base/strings.h"
#include "tools/readers/numbers.h"

namespace gorgeous::readers {
namespace {

bool IsPayloadKey(std::string_view key) { return key == "payload" || key == "Payload"; }

std::string WithoutDigits(std::string key) {
  std::erase_if(key, [](char letter) { return IsDigits({&letter, 1}); });
  return key;
}

Status ReadJsonId(JsonScanner& scanner, Point& point) {
  point.id_is_text = scanner.Sees('"');
  if (point.id_is_text) {
    ASSIGN_OR_RETURN(point.id, scanner.String());
    return {};
  }
  const std::string_view word = scanner.Word();
  if (word == "null") return {};
  // pandas writes 7.0 for a column of whole numbers that once had a gap.
  if (const auto number = ExactInteger(word, '.')) {
    point.id = std::to_string(*number);
  } else if (IsDigits(word.substr(word.starts_with('-') ? 1 : 0))) {
    point.id = word;
  } else {
    return scanner.Expected("an id: a whole number in plain digits, or text in double quotes");
  }
  return {};
}

// Windows PowerShell writes some lists as {"value": [0.5, 2], "Count": 2}. Other values stay.
std::string_view Unwrapped(std::string_view value) {
  JsonScanner scanner(value, {});
  const auto takes_key = [&](std::string_view key) {
    const Result<std::string> found = scanner.String();
    return found.ok() && *found == key && scanner.Take(':');
  };
  if (!scanner.Take('{') || !takes_key("value") || !scanner.Sees('[')) return value;
  const Result<std::string_view> list = scanner.Value();
  const bool wrapped = list.ok() && scanner.Take(',') && takes_key("Count") &&
                       IsDigits(scanner.Word()) && scanner.Take('}');
  return wrapped ? *list : value;
}

bool IsListOf(char opener, std::string_view value) {
  return value.starts_with('[') && Trim(value.substr(1)).starts_with(opener);
}

// Adds the keys that a flag lists, since later records may have keys that the first lacks.
void AddListedKeys(std::string_view list, std::vector<Column>& columns) {
  for (const std::string_view item : Split(list, ',')) {
    if (!FindColumns(columns, item).ok()) columns.push_back({.name = std::string(item)});
  }
}

}  // namespace

Status JsonRecords::Parse(JsonScanner& scanner, Point& point) {
  if (scanner.Take('{')) return ReadObject(scanner, point);
  if (HasVectors(content_) && scanner.Sees('[')) {
    RETURN_IF_ERROR(scanner.At(CheckNoColumnFlags("a bare list", content_, options_)));
    if (understood_.empty()) understood_ = "bare vectors";
    return ReadValues(scanner, point);
  }
  if (HasVectors(content_))
    return scanner.Expected(R"(a point, like {"id": 1, "vector": [0.5, 2]})");
  return scanner.Word() == "null" ? Status() : scanner.Expected("a JSON object, or null");
}

Status JsonRecords::ReadMembers(JsonScanner& scanner) {
  members_.clear();
  if (scanner.Take('}')) return {};
  do {
    if (members_.size() == kMaxColumns) {
      return scanner.At(
          Error(Code::kLimitExceeded, "the record is past the limit of {} keys", kMaxColumns));
    }
    Member& member = members_.emplace_back();
    ASSIGN_OR_RETURN(member.key, scanner.String());
    member.written_key = scanner.written();
    if (!scanner.Take(':')) return scanner.Expected("':'");
    ASSIGN_OR_RETURN(member.value, scanner.Value());
  } while (scanner.Take(','));
  return scanner.Take('}') ? Status() : scanner.Expected("',' or '}'");
}

bool JsonRecords::OnlyChangesPayload() const {
  return std::ranges::all_of(members_, [&](const Member& member) {
    return IsId(member.key) || IsPayloadKey(member.key) ||
           (IsVectorName(member.key) && member.value == "null");
  });
}

bool JsonRecords::HoldsManyPoints(std::span<const Column> columns,
                                  const Result<ColumnRoles>& roles) const {
  bool has_rows = false;
  bool has_records = false;
  bool all_objects = true;
  for (const Member& member : members_) {
    const std::string_view value = Unwrapped(member.value);
    has_records = has_records || IsListOf('{', value);
    has_rows =
        has_rows || IsListOf('[', value) || (IsListOf('{', value) && IsVectorName(member.key));
    all_objects = all_objects && value.starts_with('{');
  }
  if (all_objects && !OnlyChangesPayload()) return true;
  if (!roles.ok()) return has_rows || has_records;
  if (!has_rows || roles->vector.size() != 1) return false;
  const Column& vector = columns[roles->vector[0]];
  const bool lists_ids =
      roles->id && *roles->id < members_.size() && members_[*roles->id].value.starts_with('[');
  const bool lists_vectors =
      vector.Count(CellKind::kText) > 0 && !IsListOf('"', members_[roles->vector[0]].value);
  return !IsVectorName(vector.name) || lists_vectors || lists_ids;
}

Status JsonRecords::Learn() {
  std::vector<Column> columns;
  for (const Member& member : members_) {
    const std::string_view value = Unwrapped(member.value);
    const std::string_view bare =
        value.starts_with('"') ? value.substr(1, value.size() - 2) : value;
    columns.push_back({member.key, {Cell(value.starts_with('{') ? "object" : bare)}});
  }
  AddListedKeys(options_.payload_columns, columns);
  AddListedKeys(options_.text_columns, columns);
  const auto roles = AssignRoles(columns, content_, options_);
  if (HasVectors(content_) && options_.vector_columns.empty() && HoldsManyPoints(columns, roles)) {
    return {Code::kInvalidArgument,
            "this object seems to hold many points: save an array of them or one a line, as "
            "pandas' to_json(orient=\"records\") or `jq -c '.KEY[]'` do; if it is one point, give "
            "--vector-columns"};
  }
  RETURN_IF_ERROR(roles.status());

  ColumnRoles shown = *roles;
  if (roles->id && !options_.id_column.empty()) id_key_ = columns[*roles->id].name;
  if (roles->id && IsIdName(columns[*roles->id].name)) id_key_ = columns[*roles->id].name;
  if (!id_key_) shown.id.reset();
  shown.row_numbers.reset();
  for (const std::size_t i : roles->vector)
    vector_keys_.emplace(columns[i].name, vector_keys_.size());
  if (vector_keys_.size() > 1 && options_.vector_columns.empty()) {
    const std::string& key = columns[roles->vector[0]].name;
    if (WithoutDigits(key) != key) vector_stem_ = WithoutDigits(key) + '#';
  }
  for (const std::size_t i : roles->payload) payload_keys_.insert(columns[i].name);
  for (const std::size_t i : roles->text) text_keys_.insert(columns[i].name);
  understood_ = DescribeRoles(columns, shown);
  learned_ = true;
  return {};
}

bool JsonRecords::IsId(const std::string& key) const {
  if (id_key_) return key == *id_key_;
  if (options_.id_column.empty()) return content_ != Content::kPayloads && IsIdName(key);
  return key == options_.id_column && key != "none";
}

Status JsonRecords::ReadObject(JsonScanner& scanner, Point& point) {
  RETURN_IF_ERROR(ReadMembers(scanner));
  if (!learned_ && !OnlyChangesPayload()) {
    scanner.Seek(members_.front().written_key);
    RETURN_IF_ERROR(scanner.At(Learn()));
  }
  std::vector<std::string_view> values(vector_keys_.size());
  PayloadBuilder payload;
  bool has_payload = content_ == Content::kPayloads;
  if (has_payload) payload.Merge("{}");
  std::string_view id;
  for (const Member& member : members_) {
    const auto slot = vector_keys_.find(member.key);
    const bool is_id = IsId(member.key);
    scanner.Seek(member.written_key);
    if (is_id || slot != vector_keys_.end()) {
      std::string_view& value = is_id ? id : values[slot->second];
      if (!value.empty())
        return scanner.Fault(fmt::format("the key {} comes twice", Shown(member.key)));
      value = member.value;
    } else if (!vector_stem_.empty() && WithoutDigits(member.key) + '#' == vector_stem_ &&
               !payload_keys_.contains(member.key)) {
      return scanner.Fault(fmt::format("the first vector has no {}", Shown(member.key)));
    }
    const bool spare = !is_id && slot == vector_keys_.end() &&
                       (content_ == Content::kPayloads || !IsVectorName(member.key) ||
                        payload_keys_.contains(member.key));
    const bool wanted = options_.payload_columns.empty() || !learned_
                            ? spare && options_.payload_columns != "none"
                            : payload_keys_.contains(member.key);
    if (!wanted || !HasPayloads(content_)) continue;
    has_payload = true;
    RETURN_IF_ERROR(AddToPayload(scanner, member, payload));
  }
  if (has_payload) {
    Result<std::string> json = payload.Finish();
    if (!members_.empty()) scanner.Seek(members_.front().written_key);
    RETURN_IF_ERROR(scanner.At(json.status()));
    point.payload = *std::move(json);
  }
  if (!id.empty() && HasPayloads(content_)) {
    scanner.Seek(id);
    RETURN_IF_ERROR(ReadJsonId(scanner, point));
  }

  // A flat record without its vector is more likely a mistake than a change of payload.
  const auto absent = [](std::string_view value) { return value.empty() || value == "null"; };
  if (std::ranges::all_of(values, absent) && OnlyChangesPayload()) return {};
  for (std::size_t i = 0; i < values.size(); ++i) {
    scanner.Seek(values[i].empty() ? members_.front().written_key : Unwrapped(values[i]));
    if (absent(values[i])) {
      const auto key =
          std::ranges::find(vector_keys_, i, [](const auto& one) { return one.second; });
      return scanner.Fault(fmt::format("the point has no {}", Shown(key->first)));
    }
    RETURN_IF_ERROR(ReadValues(scanner, point));
  }
  return {};
}

Status JsonRecords::AddToPayload(JsonScanner& scanner, const Member& member,
                                 PayloadBuilder& payload) const {
  const std::string_view value = member.value;
  if (IsPayloadKey(member.key) && content_ != Content::kPayloads) {
    scanner.Seek(value);
    if (value.starts_with('{')) payload.Merge(value);
    return value.starts_with('{') || value == "null" ? Status() : scanner.Expected("a JSON object");
  }
  // Python's json module writes a missing value of a data frame as NaN.
  if (value == "NaN") return {};
  const bool respell =
      text_keys_.contains(member.key) && !value.starts_with('"') && value != "null";
  payload.Add(member.written_key, respell ? JsonText(value) : value);
  return {};
}

// Appends a list or one number to the point. Either may be in quotes, as in JSON that was made from
// a table.
Status JsonRecords::ReadValues(JsonScanner& scanner, Point& point) const {
  const bool is_list = scanner.Take('[');
  const bool quoted = scanner.Sees('"');
  do {
    if (scanner.Sees('{')) return scanner.Expected("numbers, not an object");
    if (scanner.Sees('"') != quoted) {
      return scanner.Fault(
          R"(only some items of the list are in quotes: if one is an id, write {"id": "a", "vector": [0.5, 2]})");
    }
    if (!quoted) {
      if (is_list && scanner.Sees('[')) return scanner.Expected("a number, not another list");
      RETURN_IF_ERROR(scanner.At(AppendElement(scanner.Word(), '.', content_, point)));
      continue;
    }
    ASSIGN_OR_RETURN(const std::string text, scanner.String());
    const char decimal = options_.decimal.value_or('.');
    RETURN_IF_ERROR(scanner.At(is_list || vector_keys_.size() > 1
                                   ? AppendElement(Trim(text), decimal, content_, point)
                                   : AppendList(text, decimal, content_, point)));
  } while (is_list && scanner.Take(','));
  return !is_list || scanner.Take(']') ? Status() : scanner.Expected("',' or ']'");
}

}  // namespace gorgeous::readers
