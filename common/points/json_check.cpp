#include "common/points/json_check.h"

#include <algorithm>
#include <nlohmann/json.hpp>
#include <string>
#include <vector>

#include "common/points/text.h"

namespace gorgeous::points {
namespace {

constexpr std::size_t kShownJsonBytes = 24;

Status NotJson(std::string_view json, std::size_t offset) {
  if (offset >= json.size()) return {Code::kInvalidArgument, "is not valid JSON: it ends too soon"};
  return Error(Code::kInvalidArgument, "is not valid JSON at byte {}: {}", offset + 1,
               QuoteText(json.substr(offset), kShownJsonBytes));
}

// The library's parser keeps its own stack, and stops when a method here returns false.
class JsonChecker final : public nlohmann::json::json_sax_t {
 public:
  JsonChecker(std::string_view json, std::size_t max_depth) : json_(json), max_depth_(max_depth) {}

  const Status& status() const { return status_; }

  bool null() override { return true; }
  bool boolean(bool) override { return true; }
  bool number_integer(number_integer_t) override { return true; }
  bool number_unsigned(number_unsigned_t) override { return true; }
  bool number_float(number_float_t, const string_t&) override { return true; }
  bool string(string_t&) override { return true; }
  bool binary(binary_t&) override { return true; }
  bool start_array(std::size_t) override { return Enter(); }
  bool start_object(std::size_t) override { return Enter(); }
  bool end_array() override { return Leave(); }
  bool end_object() override { return Leave(); }

  bool key(string_t& name) override {
    keys_.push_back(name);
    return true;
  }

  bool parse_error(std::size_t bytes_read, const std::string& token,
                   const nlohmann::json::exception& error) override {
    constexpr int kNumberOverflow = 406;
    if (error.id == kNumberOverflow) {
      return Refuse(Error(Code::kInvalidArgument, "has a number too large for a double: {}",
                          QuoteText(token, kShownJsonBytes)));
    }
    return Refuse(NotJson(json_, bytes_read - 1));
  }

 private:
  bool Enter() {
    if (first_keys_.size() == max_depth_) {
      return Refuse(Error(Code::kLimitExceeded, "is nested more than {} deep", max_depth_));
    }
    first_keys_.push_back(keys_.size());
    return true;
  }

  bool Leave() {
    const auto first = keys_.begin() + first_keys_.back();
    std::sort(first, keys_.end());
    if (const auto twice = std::adjacent_find(first, keys_.end()); twice != keys_.end()) {
      return Refuse(Error(Code::kInvalidArgument, "has the key {} twice in one object",
                          QuoteText(*twice, kShownJsonBytes)));
    }
    keys_.erase(first, keys_.end());
    first_keys_.pop_back();
    return true;
  }

  bool Refuse(Status status) {
    status_ = std::move(status);
    return false;
  }

  std::string_view json_;
  std::size_t max_depth_;
  std::vector<std::string> keys_;        // The keys of every open object, the outermost first.
  std::vector<std::size_t> first_keys_;  // Where those of each open object or array start.
  Status status_;
};

}  // namespace

Status CheckJsonObject(std::string_view json, std::size_t max_bytes, std::size_t max_depth) {
  if (json.size() > max_bytes) {
    return Error(Code::kLimitExceeded, "has {} bytes, and the limit is {}", json.size(), max_bytes);
  }
  if (const std::size_t valid = Utf8PrefixBytes(json); valid < json.size()) {
    return Error(Code::kInvalidArgument, "is not UTF-8 at byte {}", valid + 1);
  }
  // The library would skip a byte-order mark, and take a NUL for the end of the text.
  if (json.starts_with("\xEF\xBB\xBF")) {
    return {Code::kInvalidArgument, "starts with a byte-order mark"};
  }
  if (const std::size_t nul = json.find('\0'); nul != std::string_view::npos) {
    return NotJson(json, nul);
  }
  const std::size_t start = json.find_first_not_of(" \t\r\n");
  if (start == std::string_view::npos || json[start] != '{') {
    return Error(Code::kInvalidArgument, "is not a JSON object: {}",
                 QuoteText(json, kShownJsonBytes));
  }
  JsonChecker checker(json, max_depth);
  nlohmann::json::sax_parse(json.begin(), json.end(), &checker);
  return checker.status();
}

}  // namespace gorgeous::points
