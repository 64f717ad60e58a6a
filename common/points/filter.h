#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <string_view>

#include "common/base/deadline.h"
#include "common/base/status.h"

namespace gorgeous {

// The limits of a filter. It is parsed on an event loop, and these keep that to a few milliseconds
// at worst.
inline constexpr std::size_t kMaxFilterBytes = 65536;
// Limits the JSON object of parameters, and also the values that the filter takes from it, counting
// each use.
inline constexpr std::size_t kMaxFilterParameterBytes = 262144;
// Limits how deeply parentheses and `not` nest.
inline constexpr std::size_t kMaxFilterDepth = 32;
inline constexpr std::size_t kMaxFilterTests = 256;
// Limits the values in all of a filter's lists together.
inline constexpr std::size_t kMaxFilterListValues = 10000;

// A parsed test of payloads, in the language of docs/filters.md. Immutable, and cheap to copy.
class Filter {
 public:
  struct Expression;

  // `parameters` is a JSON object or "". An error says where in the text the fault lies.
  static Result<Filter> Parse(std::string_view text, std::string_view parameters);

  // Whether a point with this payload passes. `payload` is in the form that CompactPayload returns.
  bool Matches(std::string_view payload) const;
  // The same, but it counts its work in `slicer`, and gives up if that says to stop. The answer
  // then means nothing, so check the slicer's status before using it.
  bool Matches(std::string_view payload, WorkSlicer& slicer) const;

  const Expression& expression() const { return *expression_; }

 private:
  explicit Filter(std::shared_ptr<const Expression> expression)
      : expression_(std::move(expression)) {}

  std::shared_ptr<const Expression> expression_;
};

}  // namespace gorgeous
