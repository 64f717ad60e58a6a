#include "tools/output/progress.h"

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <string>

#include "tools/output/text.h"

namespace gorgeous::output {
namespace {

constexpr std::chrono::milliseconds kBarInterval{100};
constexpr std::chrono::milliseconds kLineInterval{5000};
constexpr std::size_t kBarCells = 24;
constexpr const char* kEraseLine = "\r\x1b[K";

bool CanRedraw() {
  const char* terminal = std::getenv("TERM");
  return isatty(STDERR_FILENO) == 1 && (terminal == nullptr || terminal != std::string("dumb"));
}

std::size_t TerminalColumns() {
  winsize size{};
  return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80;
}

}  // namespace

Progress::Progress() : at_terminal_(CanRedraw()) {}

Progress::~Progress() {
  if (bar_drawn_) std::fputs(kEraseLine, stderr);
}

void Progress::Show(std::string_view step, double done) {
  const Clock::time_point now = Clock::now();
  if (now - shown_at_ < (at_terminal_ ? kBarInterval : kLineInterval)) return;
  shown_at_ = now;
  done = done > 0 ? std::min(done, 1.0) : 0;
  const int percent = static_cast<int>(done * 100);
  const std::string time = FormatDuration(std::chrono::duration<double>(now - started_at_).count());
  if (!at_terminal_) {
    PrintNote(fmt::format("{}: {}% after {}", step, percent, time));
    return;
  }
  const std::string filled(static_cast<std::size_t>(done * kBarCells), '#');
  const std::string line =
      fmt::format("[{:.<{}}] {:3}%  {}  {}", filled, kBarCells, percent, time, Printable(step));
  // A line that wraps cannot be erased.
  std::fputs((kEraseLine + line.substr(0, TerminalColumns() - 1)).c_str(), stderr);
  bar_drawn_ = true;
}

}  // namespace gorgeous::output
