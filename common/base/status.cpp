#include "common/base/status.h"

#include <array>
#include <cerrno>
#include <system_error>

#include "common/base/open_files.h"

namespace gorgeous {
namespace {

constexpr std::array kCodeNames = {"ok",
                                   "internal",
                                   "invalid_argument",
                                   "not_found",
                                   "already_exists",
                                   "limit_exceeded",
                                   "failed_precondition",
                                   "unavailable",
                                   "deadline_exceeded",
                                   "overloaded",
                                   "cancelled",
                                   "corruption",
                                   "disk_full",
                                   "io_error",
                                   "unauthenticated",
                                   "permission_denied",
                                   "standby"};

}  // namespace

Code ErrorCodeOf(std::int32_t number) {
  return number > 0 && number < std::ssize(kCodeNames) ? static_cast<Code>(number)
                                                       : Code::kInternal;
}

std::string_view CodeName(Code code) { return kCodeNames.at(static_cast<std::size_t>(code)); }

bool Status::retryable() const {
  return code_ == Code::kUnavailable || code_ == Code::kDeadlineExceeded ||
         code_ == Code::kOverloaded || code_ == Code::kStandby;
}

Status Status::In(std::string_view context) const {
  if (ok()) return {};
  return Error(code_, "{}: {}", context, message_);
}

Status SystemError(int error_number, std::string_view what) {
  Code code = Code::kIoError;
  if (error_number == ENOSPC || error_number == EDQUOT) code = Code::kDiskFull;
  if (error_number == ENOENT) code = Code::kNotFound;
  return Error(code, "{}: {}", what,
               NameOpenFileLimit(std::generic_category().message(error_number)));
}

}  // namespace gorgeous
