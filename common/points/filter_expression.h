#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "common/points/field_reader.h"
#include "common/points/filter.h"

namespace gorgeous {

// A filter after parsing: a tree of `and` and `or` clauses, whose leaves each test one field.
struct Filter::Expression {
  // Holds if any value of the field lies in one of its ranges.
  struct Test {
    std::size_t field = 0;
    // Sorted values, encoded as value_key.h describes. Each pair is a range, which holds its start
    // but not its end.
    std::vector<std::string> bounds;
  };

  struct Clause {
    enum class Kind : std::uint8_t { kTest, kAnd, kOr };

    Kind kind = Kind::kTest;
    bool negated = false;
    std::size_t test = 0;          // For kTest: an index in `tests`.
    std::vector<Clause> operands;  // For the others: two or more.
  };

  Clause root;
  std::vector<Test> tests;
  std::vector<points::FieldPath> fields;
  points::FieldReader reader;  // Numbers the fields as `fields` does.
  std::string identity;        // A cache key: filters that share it give the same answers.
};

}  // namespace gorgeous
