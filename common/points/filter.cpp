#include "common/points/filter.h"

#include <algorithm>
#include <bitset>

#include "common/points/filter_parser.h"

namespace gorgeous {
namespace {

using PassedTests = std::bitset<kMaxFilterTests>;

bool InRanges(const std::vector<std::string>& bounds, const std::string& key) {
  return (std::ranges::upper_bound(bounds, key) - bounds.begin()) % 2 == 1;
}

bool Holds(const Filter::Expression::Clause& clause, const PassedTests& passed) {
  using Kind = Filter::Expression::Clause::Kind;
  if (clause.kind == Kind::kTest) return passed[clause.test] != clause.negated;
  const auto holds = [&](const auto& operand) { return Holds(operand, passed); };
  return (clause.kind == Kind::kAnd
              ? std::ranges::all_of(clause.operands, holds)
              : std::ranges::any_of(clause.operands, holds)) != clause.negated;
}

}  // namespace

Result<Filter> Filter::Parse(std::string_view text, std::string_view parameters) {
  ASSIGN_OR_RETURN(Expression expression, points::ParseExpression(text, parameters));
  return Filter(std::make_shared<const Expression>(std::move(expression)));
}

bool Filter::Matches(std::string_view payload) const {
  const Deadline never;
  WorkSlicer slicer(never);
  return Matches(payload, slicer);
}

bool Filter::Matches(std::string_view payload, WorkSlicer& slicer) const {
  const std::vector<Expression::Test>& tests = expression_->tests;
  if (!slicer.Continue(payload.size() + tests.size())) return false;
  PassedTests passed;
  const auto test_value = [&](std::size_t field, const std::string& key) {
    // One payload can hold thousands of values, and each meets every test.
    if (!slicer.Continue(tests.size())) return;
    for (std::size_t i = 0; i < tests.size(); ++i) {
      if (tests[i].field == field && InRanges(tests[i].bounds, key)) passed[i] = true;
    }
  };
  expression_->reader.Read(payload, std::cref(test_value));
  return Holds(expression_->root, passed);
}

}  // namespace gorgeous
