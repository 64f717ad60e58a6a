#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "common/base/status.h"
#include "tools/readers/column_roles.h"
#include "tools/readers/json_scanner.h"
#include "tools/readers/payload_builder.h"
#include "tools/readers/point_reader.h"
#include "tools/readers/read_options.h"

namespace gorgeous::readers {

// Turns the JSON records of one file into points. A record is a bare vector, or an object whose
// keys get roles as a table's columns do. The first object with a vector decides which keys hold
// vectors.
class JsonRecords {
 public:
  JsonRecords(Content content, ReadOptions options)
      : content_(content), options_(std::move(options)) {}

  Status Parse(JsonScanner& scanner, Point& point);

  // How the records were understood, for the user. Empty until one has been read.
  const std::string& understood() const { return understood_; }

 private:
  struct Member {
    std::string key;
    std::string_view written_key;
    std::string_view value;
  };

  Status ReadMembers(JsonScanner& scanner);
  bool OnlyChangesPayload() const;
  Status Learn();
  // Whether the record looks like a whole collection of points instead of one. `roles` are those of
  // `columns`, which start with `members_`.
  bool HoldsManyPoints(std::span<const Column> columns, const Result<ColumnRoles>& roles) const;
  bool IsId(const std::string& key) const;
  Status ReadObject(JsonScanner& scanner, Point& point);
  Status AddToPayload(JsonScanner& scanner, const Member& member, PayloadBuilder& payload) const;
  Status ReadValues(JsonScanner& scanner, Point& point) const;

  Content content_;
  ReadOptions options_;
  std::vector<Member> members_;

  bool learned_ = false;
  std::string understood_;
  std::optional<std::string> id_key_;
  // The keys that hold the vector, each with its position in it.
  std::unordered_map<std::string, std::size_t> vector_keys_;
  // If there are several such keys, one of them without its digits, such as "v" for "v0".
  std::string vector_stem_;
  // The keys that --payload-columns lists, if it was given.
  std::unordered_set<std::string> payload_keys_;
  std::unordered_set<std::string> text_keys_;
};

}  // namespace gorgeous::readers
