#include "tools/command/interrupt.h"

#include <csignal>

namespace gorgeous::command {
namespace {

volatile std::sig_atomic_t interrupted = 0;

}  // namespace

void CatchInterrupts() {
  struct sigaction action {};
  action.sa_handler = [](int) { interrupted = 1; };
  action.sa_flags = SA_RESETHAND;
  sigaction(SIGINT, &action, nullptr);
  sigaction(SIGTERM, &action, nullptr);
  // Under nohup it stays ignored.
  if (std::signal(SIGHUP, SIG_IGN) != SIG_IGN) sigaction(SIGHUP, &action, nullptr);
}

Status CheckInterrupt() {
  return interrupted != 0 ? Status(Code::kCancelled, "interrupted") : Status();
}

}  // namespace gorgeous::command
