#include "common/base/status.h"

#include <cerrno>
#include <system_error>

namespace gorgeous {

bool Status::retryable() const {
  return code_ == Code::kUnavailable || code_ == Code::kDeadlineExceeded ||
         code_ == Code::kOverloaded;
}

Status Status::In(std::string_view context) const {
  if (ok()) return {};
  return Error(code_, "{}: {}", context, message_);
}

Status SystemError(int error_number, std::string_view what) {
  Code code = Code::kIoError;
  if (error_number == ENOSPC || error_number == EDQUOT) code = Code::kDiskFull;
  if (error_number == ENOENT) code = Code::kNotFound;
  return Error(code, "{}: {}", what, std::generic_category().message(error_number));
}

}  // namespace gorgeous
