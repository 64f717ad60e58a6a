#pragma once

#include <gtest/gtest.h>

#include <stdexcept>
#include <string_view>

#include "common/base/status.h"

namespace gorgeous::test {

inline const Status& StatusOf(const Status& status) { return status; }

template <typename T>
const Status& StatusOf(const Result<T>& result) {
  return result.status();
}

// EXPECT_TRUE(IsOk(outcome)), for a Status or a Result.
template <typename Outcome>
testing::AssertionResult IsOk(const Outcome& outcome) {
  if (StatusOf(outcome).ok()) return testing::AssertionSuccess();
  return testing::AssertionFailure() << StatusOf(outcome).message();
}

// EXPECT_TRUE(Fails(outcome, Code::kNotFound, "part of the message"))
template <typename Outcome>
testing::AssertionResult Fails(const Outcome& outcome, Code code, std::string_view part) {
  const Status& status = StatusOf(outcome);
  if (status.code() == code && status.message().find(part) != std::string::npos) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure()
         << "got code " << static_cast<int>(status.code()) << ": " << status.message();
}

// For set-up that must work: an error ends the test with its message.
inline void Must(const Status& status) {
  if (!status.ok()) throw std::runtime_error(status.message());
}

template <typename T>
T Must(Result<T> result) {
  Must(result.status());
  return *std::move(result);
}

}  // namespace gorgeous::test
