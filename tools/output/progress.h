#pragma once

#include <chrono>
#include <string_view>

#include "common/base/clock.h"

namespace gorgeous::output {

// Shows the progress of long work on stderr. At a terminal it draws a bar, which the destructor
// erases. Elsewhere it prints a plain line every few seconds.
class Progress {
 public:
  Progress();
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress();

  // `done` is from 0 to 1. May be called at any rate.
  void Show(std::string_view step, double done);

 private:
  bool at_terminal_;
  bool bar_drawn_ = false;
  Clock::time_point started_at_ = Clock::now();
  Clock::time_point shown_at_ = started_at_;
};

}  // namespace gorgeous::output
