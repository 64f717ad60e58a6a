#pragma once

#include <string>
#include <vector>

namespace gorgeous::output {

// Text in aligned columns. Cells are made printable.
class Table {
 public:
  // A heading that starts with '>' aligns its column to the right. If every heading is empty, no
  // line is printed for them.
  explicit Table(std::vector<std::string> headings);

  // One cell a column.
  void Add(const std::vector<std::string>& cells);

  std::string ToString() const;
  void Print() const;

 private:
  std::vector<bool> right_aligned_;
  std::vector<std::vector<std::string>> rows_;
};

}  // namespace gorgeous::output
