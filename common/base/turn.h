#pragma once

#include <functional>
#include <vector>

namespace gorgeous {

// A short stretch of one thread's work, during which it never blocks. Whatever the work puts off
// with AtEnd runs when the turn is over, so that the replies that it makes can share one write.
// A thread has at most one turn at a time.
class Turn {
 public:
  Turn();
  Turn(const Turn&) = delete;
  Turn& operator=(const Turn&) = delete;
  ~Turn();

  // Runs `work` at the end of the calling thread's turn, or at once if it has none.
  static void AtEnd(std::function<void()> work);

 private:
  std::vector<std::function<void()>> deferred_;
};

}  // namespace gorgeous
