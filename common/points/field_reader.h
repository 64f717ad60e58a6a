#pragma once

#include <cstddef>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace gorgeous::points {

// The keys that lead to a field, the outermost first.
using FieldPath = std::vector<std::string>;

// Finds the values of several fields in one pass over a payload.
class FieldReader {
 public:
  using Visitor = std::function<void(std::size_t field, const std::string& key)>;

  // Adds a field to look for, and returns its number. Numbers count from 0, and a path that is
  // added again keeps its number.
  std::size_t Add(const FieldPath& path);

  // Visits each value of each field in `payload`, encoded as value_key.h describes. An array stands
  // for its elements, both on the way to a field and at it. Thread-safe.
  void Read(std::string_view payload, const Visitor& visit) const;

 private:
  // The paths form a trie, and this is one name in it.
  struct Step {
    std::string name;
    std::optional<std::size_t> field;  // Set if a field's path ends here.
    std::vector<Step> next;
  };
  class Pass;

  Step root_;
  std::size_t fields_ = 0;
};

}  // namespace gorgeous::points
