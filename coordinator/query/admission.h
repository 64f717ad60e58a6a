#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <string>

#include "common/base/mutex.h"
#include "common/base/status.h"

namespace gorgeous::coordinator {

// Admission control: bounds the calls of one kind that are under way, and the bytes that they hold,
// so that an overloaded coordinator refuses work instead of running out of memory.
//
// The limits apply to each *class* of calls: the cheap or the costly ones of one collection. A
// class may use a limit less half of what the others use. So one that is stuck or flooded always
// leaves room for the others, and all together stay below twice the limit. Thread-safe.
class Admission {
 public:
  struct Class {
    std::int64_t collection_id = 0;
    bool costly = false;

    // NOLINTNEXTLINE(modernize-use-nullptr): clang-tidy 14 misreads a defaulted comparison.
    auto operator<=>(const Class&) const = default;
  };

  // A call counts until its permit is gone. It must not outlive its Admission.
  struct Leave {
    void operator()(Admission* admission) const { admission->Release(of, bytes); }

    Class of;
    std::size_t bytes = 0;
  };
  using Permit = std::unique_ptr<Admission, Leave>;

  // `what` names the calls in errors, in the plural.
  Admission(std::string what, std::size_t max_calls, std::size_t max_bytes)
      : what_(std::move(what)), max_calls_(max_calls), max_bytes_(max_bytes) {}

  // Fails with kOverloaded past either limit. A call that is alone is admitted whatever its size.
  Result<Permit> Admit(const Class& of, std::size_t bytes);

  std::size_t calls() const;

 private:
  struct Load {
    std::size_t calls = 0;
    std::size_t bytes = 0;
  };

  void Release(const Class& of, std::size_t bytes);

  const std::string what_;
  const std::size_t max_calls_;
  const std::size_t max_bytes_;
  mutable Mutex mutex_;
  Load total_ GUARDED_BY(mutex_);
  std::map<Class, Load> loads_ GUARDED_BY(mutex_);
};

}  // namespace gorgeous::coordinator
