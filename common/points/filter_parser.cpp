#include "common/points/filter_parser.h"

#include <algorithm>
#include <map>
#include <optional>

#include "common/points/filter_tokens.h"
#include "common/points/json_check.h"
#include "common/points/json_cursor.h"
#include "common/points/payload.h"
#include "common/points/text.h"
#include "common/points/value_key.h"

namespace gorgeous::points {
namespace {

using Keys = std::vector<std::string>;
// The JSON text of each parameter, by name.
using Parameters = std::map<std::string, std::string_view, std::less<>>;

struct Comparison {
  std::string_view symbol;
  bool below = false;
  bool equal = false;
  bool above = false;
};

constexpr Comparison kComparisons[] = {
    {"==", false, true, false}, {"!=", true, false, true}, {"<", true, false, false},
    {"<=", true, true, false},  {">", false, false, true}, {">=", false, true, true},
};

// The least key above `key`.
std::string Successor(const std::string& key) { return key + '\0'; }

Keys BoundsOfValues(Keys values) {
  std::ranges::sort(values);
  values.erase(std::unique(values.begin(), values.end()), values.end());
  Keys bounds;
  bounds.reserve(2 * values.size());
  for (const std::string& value : values) {
    bounds.push_back(value);
    bounds.push_back(Successor(value));
  }
  return bounds;
}

// Returns the range of the values on one side of `key` that have its type.
Keys BoundsOfOrder(const Comparison& comparison, const std::string& key) {
  if (comparison.below) return {key.substr(0, 1), comparison.equal ? Successor(key) : key};
  return {comparison.equal ? key : Successor(key), std::string(1, static_cast<char>(key[0] + 1))};
}

Result<Parameters> ReadParameters(std::string_view json) {
  Parameters parameters;
  if (json.empty()) return parameters;
  const Status checked = CheckJsonObject(json, kMaxFilterParameterBytes, kMaxPayloadDepth);
  if (!checked.ok()) {
    return Error(checked.code(), "filter: the text of its parameters {}", checked.message());
  }
  JsonCursor cursor(json);
  cursor.Take('{');
  for (std::string scratch; cursor.NextItem();) {
    const std::string_view name = cursor.ReadName(scratch);
    parameters.emplace(name, cursor.SkipValue());
  }
  return parameters;
}

// Recursive descent over the grammar in docs/filters.md.
class FilterParser {
 public:
  FilterParser(std::string_view text, Parameters parameters)
      : text_(text), parameters_(std::move(parameters)), token_(ReadToken(text, 0)) {}

  Result<Filter::Expression> Parse() && {
    ASSIGN_OR_RETURN(expression_.root, ParseChain(Clause::Kind::kOr, 0));
    if (token_.kind != Token::Kind::kEnd) return Expected(R"("and", "or" or the end)");
    return std::move(expression_);
  }

 private:
  using Clause = Filter::Expression::Clause;

  // Parses operands joined by `kind`. Each operand of an `or` is itself a chain of `and`.
  Result<Clause> ParseChain(Clause::Kind kind, std::size_t depth) {
    const bool any = kind == Clause::Kind::kOr;
    Clause chain{.kind = kind};
    do {
      ASSIGN_OR_RETURN(Clause operand,
                       any ? ParseChain(Clause::Kind::kAnd, depth) : ParseTerm(depth));
      chain.operands.push_back(std::move(operand));
    } while (Take(any ? "or" : "and"));
    if (chain.operands.size() == 1) return std::move(chain.operands.front());
    return chain;
  }

  Result<Clause> ParseTerm(std::size_t depth) {
    if (!token_.Is("not") && !token_.Is("(")) return ParseTest();
    if (depth == kMaxFilterDepth) return TooMany(kMaxFilterDepth, "levels of nesting");
    if (Take("not")) {
      ASSIGN_OR_RETURN(Clause operand, ParseTerm(depth + 1));
      operand.negated = !operand.negated;
      return operand;
    }
    Advance();
    ASSIGN_OR_RETURN(Clause inner, ParseChain(Clause::Kind::kOr, depth + 1));
    if (!Take(")")) return Expected("\"and\", \"or\" or \")\"");
    return inner;
  }

  Result<Clause> ParseTest() {
    if (expression_.tests.size() == kMaxFilterTests) return TooMany(kMaxFilterTests, "tests");
    if (Take("exists")) return ParseExists();
    if (AtValue()) return ParseValueFirst();
    if (AtField()) return ParseFieldFirst();
    return Expected("a test, such as year >= 2020");
  }

  Result<Clause> ParseExists() {
    const bool enclosed = Take("(");
    ASSIGN_OR_RETURN(const std::size_t field, ParseField());
    if (enclosed && !Take(")")) return Expected("\")\"");
    return AddTest(field, {"", "\xFF"}, false);
  }

  Result<Clause> ParseFieldFirst() {
    ASSIGN_OR_RETURN(const std::size_t field, ParseField());
    if (const std::optional<Comparison> comparison = TakeComparison()) {
      const std::size_t offset = token_.offset;
      ASSIGN_OR_RETURN(const std::string value, ParseValue());
      return AddComparison(field, *comparison, value, offset);
    }
    if (token_.Is("is") || token_.Is("exists")) {
      return Fault("write \"exists field\", \"not exists field\" or \"field == null\"");
    }
    ASSIGN_OR_RETURN(const bool negated, ParseIn());
    ASSIGN_OR_RETURN(Keys values, ParseList());
    return AddTest(field, BoundsOfValues(std::move(values)), negated);
  }

  Result<Clause> ParseValueFirst() {
    const std::size_t offset = token_.offset;
    ASSIGN_OR_RETURN(const std::string value, ParseValue());
    std::optional<Comparison> comparison = TakeComparison();
    if (!comparison) {
      ASSIGN_OR_RETURN(const bool negated, ParseIn());
      comparison = Comparison{.below = negated, .equal = !negated, .above = negated};
    }
    if (AtValue() || token_.Is("[")) {
      return Fault("one side of a test must be a field; a field's name is bare or in `backticks`");
    }
    ASSIGN_OR_RETURN(const std::size_t field, ParseField());
    std::swap(comparison->below, comparison->above);
    return AddComparison(field, *comparison, value, offset);
  }

  // Returns whether it is `not in`.
  Result<bool> ParseIn() {
    const bool negated = Take("not");
    if (Take("in")) return negated;
    return Expected(negated ? R"("in")" : R"(==, !=, <, <=, >, >=, "in" or "not in")");
  }

  Result<std::size_t> ParseField() {
    if (!AtField()) return Expected("a field; a name that is a keyword goes in `backticks`");
    FieldPath path;
    do {
      if (path.size() == kMaxPayloadDepth) return TooMany(kMaxPayloadDepth, "names in a field");
      if (token_.kind != Token::Kind::kWord && token_.kind != Token::Kind::kQuotedName) {
        return Expected("a name after the dot; an unusual one goes in `backticks`");
      }
      path.emplace_back(token_.kind == Token::Kind::kWord ? token_.text : token_.value);
      Advance();
    } while (Take("."));
    const std::size_t field = expression_.reader.Add(path);
    if (field == expression_.fields.size()) expression_.fields.push_back(std::move(path));
    return field;
  }

  Result<std::string> ParseValue() {
    std::string key;
    if (token_.kind == Token::Kind::kLiteral) {
      key = std::move(token_.value);
    } else if (token_.kind == Token::Kind::kParameter) {
      ASSIGN_OR_RETURN(JsonCursor cursor, UseParameter());
      cursor.ReadKey(key);
      if (key[0] == kOpaqueTag) {
        return Fault("this parameter must be a string, number, true, false or null");
      }
    } else if (const char tag = KeywordTag(); tag != kOpaqueTag) {
      key = tag;
    } else if (AtField()) {
      return Expected("a value; text goes in quotes, and two fields cannot be compared");
    } else {
      return Expected(token_.Is("[") ? R"(a value; a list goes after "in")" : "a value");
    }
    Advance();
    return key;
  }

  Result<Keys> ParseList() {
    if (token_.kind == Token::Kind::kParameter) return ParseListParameter();
    if (!Take("[")) return Expected("a list in [brackets], or a $parameter");
    Keys values;
    if (Take("]")) return values;
    do {
      RETURN_IF_ERROR(CountListValue());
      ASSIGN_OR_RETURN(values.emplace_back(), ParseValue());
    } while (Take(","));
    if (!Take("]")) return Expected(R"("," or "]")");
    return values;
  }

  Result<Keys> ParseListParameter() {
    ASSIGN_OR_RETURN(JsonCursor cursor, UseParameter());
    if (!cursor.Take('[')) return Fault("this parameter must be an array");
    Keys values;
    while (cursor.NextItem()) {
      RETURN_IF_ERROR(CountListValue());
      cursor.ReadKey(values.emplace_back());
      if (values.back()[0] == kOpaqueTag) {
        return Fault("this parameter may hold only strings, numbers, true, false and null");
      }
    }
    Advance();
    return values;
  }

  Result<JsonCursor> UseParameter() {
    const auto found = parameters_.find(token_.value);
    if (found == parameters_.end()) {
      return Fault("unknown parameter; give its value in the parameters, under its name with no $");
    }
    parameter_bytes_ += found->second.size();
    if (parameter_bytes_ > kMaxFilterParameterBytes) {
      return TooMany(kMaxFilterParameterBytes, "bytes of parameters, counting each use");
    }
    return JsonCursor(found->second);
  }

  Status CountListValue() {
    if (++list_values_ <= kMaxFilterListValues) return {};
    return TooMany(kMaxFilterListValues, "values in its lists");
  }

  Result<Clause> AddComparison(std::size_t field, const Comparison& comparison,
                               const std::string& value, std::size_t value_offset) {
    if (comparison.below == comparison.above) {
      return AddTest(field, BoundsOfValues({value}), !comparison.equal);
    }
    if (value[0] != kNumberTag && value[0] != kStringTag) {
      return FaultAt(value_offset, Code::kInvalidArgument,
                     "only numbers and strings have an order; use == or !=");
    }
    return AddTest(field, BoundsOfOrder(comparison, value), false);
  }

  Clause AddTest(std::size_t field, Keys bounds, bool negated) {
    expression_.tests.push_back({field, std::move(bounds)});
    return {.negated = negated, .test = expression_.tests.size() - 1};
  }

  void Advance() { token_ = ReadToken(text_, token_.offset + token_.text.size()); }

  bool Take(std::string_view spelling) {
    if (!token_.Is(spelling)) return false;
    Advance();
    return true;
  }

  std::optional<Comparison> TakeComparison() {
    for (const Comparison& comparison : kComparisons) {
      if (Take(comparison.symbol)) return comparison;
    }
    return std::nullopt;
  }

  // Returns the type tag of the token if it is null, false or true, and otherwise kOpaqueTag.
  char KeywordTag() const {
    if (token_.Is("null")) return kNullTag;
    if (token_.Is("false")) return kFalseTag;
    return token_.Is("true") ? kTrueTag : kOpaqueTag;
  }

  bool AtValue() const {
    return token_.kind == Token::Kind::kLiteral || token_.kind == Token::Kind::kParameter ||
           KeywordTag() != kOpaqueTag;
  }

  bool AtField() const {
    if (token_.kind != Token::Kind::kWord) return token_.kind == Token::Kind::kQuotedName;
    constexpr std::string_view kOperators[] = {"and", "or", "not", "in", "exists"};
    return !AtValue() &&
           std::ranges::none_of(kOperators, [&](std::string_view word) { return token_.Is(word); });
  }

  Status FaultAt(std::size_t offset, Code code, std::string_view what) const {
    return Error(code, "filter: {}: {}", DescribePlace(text_, offset), what);
  }

  // Makes an error at the current token. If the token itself could not be read, its own message
  // replaces `what`.
  Status Fault(std::string_view what) const {
    return FaultAt(token_.offset, Code::kInvalidArgument,
                   token_.kind == Token::Kind::kFault ? token_.value : what);
  }

  Status Expected(std::string_view what) const { return Fault(fmt::format("expected {}", what)); }

  Status TooMany(std::size_t limit, std::string_view what) const {
    return FaultAt(token_.offset, Code::kLimitExceeded,
                   fmt::format("a filter may have at most {} {}", limit, what));
  }

  std::string_view text_;
  Parameters parameters_;
  Token token_;
  Filter::Expression expression_;
  std::size_t list_values_ = 0;
  std::size_t parameter_bytes_ = 0;
};

}  // namespace

Result<Filter::Expression> ParseExpression(std::string_view text, std::string_view parameters) {
  if (text.size() > kMaxFilterBytes) {
    return Error(Code::kLimitExceeded,
                 "filter: it has {} bytes, and the limit is {}; pass long lists as parameters",
                 text.size(), kMaxFilterBytes);
  }
  if (const std::size_t valid = Utf8PrefixBytes(text); valid < text.size()) {
    return Error(Code::kInvalidArgument, "filter: {}: this is not UTF-8",
                 DescribePlace(text, valid));
  }
  ASSIGN_OR_RETURN(Parameters named, ReadParameters(parameters));
  ASSIGN_OR_RETURN(Filter::Expression expression, FilterParser(text, std::move(named)).Parse());
  expression.identity = fmt::format("{}:{}{}", text.size(), text, parameters);
  return expression;
}

}  // namespace gorgeous::points
