#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace gorgeous::test {

struct ProcessOptions {
  std::vector<std::string> flags;            // After those that the harness gives.
  std::vector<std::string> wrapper;          // A command to run the program under.
  std::string crash_at;                      // See common/process/crash_point.h.
  std::optional<std::uint32_t> denied_call;  // A system call that gets EPERM, as in Docker.
};

// A child process, which is killed when this object goes, or the test does.
class Process {
 public:
  // Both of its output streams are appended to `log_path`.
  Process(const std::vector<std::string>& command, const ProcessOptions& options,
          const std::string& log_path);
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process() { Kill(); }

  bool running();
  void Signal(int signal);
  void Kill();
  // The exit code, or 128 and the signal that ended it.
  int Wait();

  // A number from a file in /proc/PID, such as "read_bytes:" in "io".
  std::uint64_t Counter(const std::string& file, const std::string& label) const;

 private:
  void Reap(int wait_flags);

  pid_t pid_ = 0;
  std::optional<int> exit_code_;
};

// "" if there is no such file.
std::string ReadFile(const std::string& path);

}  // namespace gorgeous::test
