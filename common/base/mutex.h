#pragma once

#include <mutex>

// A mutex whose users say what it guards. clang-tidy then refuses code that touches a guarded
// member without the lock; g++ ignores the annotations.
//
//   Mutex mutex_;
//   int count_ GUARDED_BY(mutex_) = 0;
//   void Increment() REQUIRES(mutex_);
//
// The analysis looks at each function alone, so a lambda that runs under the lock must say so:
//
//   changed_.wait(lock, [this]() REQUIRES(mutex_) { return count_ > 0; });

#ifdef __clang__
#define GORGEOUS_LOCK_ANNOTATION(annotation) __attribute__((annotation))
#else
#define GORGEOUS_LOCK_ANNOTATION(annotation)
#endif

#define GUARDED_BY(mutex) GORGEOUS_LOCK_ANNOTATION(guarded_by(mutex))
#define REQUIRES(...) GORGEOUS_LOCK_ANNOTATION(requires_capability(__VA_ARGS__))
#define EXCLUDES(...) GORGEOUS_LOCK_ANNOTATION(locks_excluded(__VA_ARGS__))

namespace gorgeous {

class GORGEOUS_LOCK_ANNOTATION(capability("mutex")) Mutex : public std::mutex {};

// Holds a Mutex until the end of its scope. It is a std::unique_lock, so that a
// std::condition_variable can wait on it.
class GORGEOUS_LOCK_ANNOTATION(scoped_lockable) MutexLock : public std::unique_lock<std::mutex> {
 public:
  explicit MutexLock(Mutex& mutex) GORGEOUS_LOCK_ANNOTATION(acquire_capability(mutex))
      : unique_lock(mutex) {}
  ~MutexLock() GORGEOUS_LOCK_ANNOTATION(release_capability()) {}

  void lock() GORGEOUS_LOCK_ANNOTATION(acquire_capability()) { unique_lock::lock(); }
  void unlock() GORGEOUS_LOCK_ANNOTATION(release_capability()) { unique_lock::unlock(); }
};

}  // namespace gorgeous
