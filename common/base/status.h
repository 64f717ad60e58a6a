#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

namespace gorgeous {

// The values are those of ErrorCode in thrift/gorgeous.thrift, which explains each.
enum class Code : std::uint8_t {
  kOk = 0,
  kInternal = 1,
  kInvalidArgument = 2,
  kNotFound = 3,
  kAlreadyExists = 4,
  kLimitExceeded = 5,
  kFailedPrecondition = 6,
  kUnavailable = 7,
  kDeadlineExceeded = 8,
  kOverloaded = 9,
  kCancelled = 10,
  kCorruption = 11,
  kDiskFull = 12,
  kIoError = 13,
  kUnauthenticated = 14,
  kPermissionDenied = 15,
  kStandby = 16,
};

// Converts an error code from the wire. An unknown number, such as one from a later version,
// becomes kInternal.
Code ErrorCodeOf(std::int32_t number);
// The code's name in JSON and in metrics, such as "not_found".
std::string_view CodeName(Code code);

// Success, or an error with a code and a message. It reports whatever bad input or a failing
// machine can cause.
class [[nodiscard]] Status {
 public:
  Status() = default;
  Status(Code code, std::string message) : code_(code), message_(std::move(message)) {}

  bool ok() const { return code_ == Code::kOk; }
  Code code() const { return code_; }
  const std::string& message() const { return message_; }

  // Whether the same request may succeed later, unchanged.
  bool retryable() const;

  // Returns the same error with the message "context: message". Success is returned unchanged.
  Status In(std::string_view context) const;

 private:
  Code code_ = Code::kOk;
  std::string message_;
};

template <typename... Args>
Status Error(Code code, fmt::format_string<Args...> format, Args&&... args) {
  return {code, fmt::format(format, std::forward<Args>(args)...)};
}

// Makes an error from an errno value, with a fitting code and a message such as "what: No such file
// or directory".
Status SystemError(int error_number, std::string_view what);

// Either a value or an error. Check ok() before using the value.
template <typename T>
class [[nodiscard]] Result {
 public:
  Result(T value) : value_(std::move(value)) {}
  Result(Status error) : status_(std::move(error)) {}

  bool ok() const { return value_.has_value(); }
  const Status& status() const { return status_; }

  T& operator*() & { return value_.value(); }
  const T& operator*() const& { return value_.value(); }
  T&& operator*() && { return std::move(value_).value(); }
  T* operator->() { return &value_.value(); }
  const T* operator->() const { return &value_.value(); }

 private:
  Status status_;
  std::optional<T> value_;
};

}  // namespace gorgeous

#define RETURN_IF_ERROR(expression)                                                  \
  do {                                                                               \
    if (::gorgeous::Status failure_ = (expression); !failure_.ok()) return failure_; \
  } while (false)

#define GORGEOUS_JOIN_EXPANDED(a, b) a##b
#define GORGEOUS_JOIN(a, b) GORGEOUS_JOIN_EXPANDED(a, b)

// ASSIGN_OR_RETURN(File file, File::Open(path));
// NOLINTBEGIN(bugprone-macro-parentheses): `target` may be a declaration.
#define ASSIGN_OR_RETURN(target, expression)                                                    \
  auto GORGEOUS_JOIN(result_, __LINE__) = (expression);                                         \
  if (!GORGEOUS_JOIN(result_, __LINE__).ok()) return GORGEOUS_JOIN(result_, __LINE__).status(); \
  target = *std::move(GORGEOUS_JOIN(result_, __LINE__))
// NOLINTEND(bugprone-macro-parentheses)
