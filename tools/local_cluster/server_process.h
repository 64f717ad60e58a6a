#pragma once

#include <sys/types.h>

#include <cstdint>
#include <string>
#include <vector>

#include "common/base/status.h"

namespace gorgeous::local {

// The server process of one data folder, whether this run of the command started it or an earlier
// one did. The folder holds the files `pid`, `log` and, once the server listens, `address`.
class ServerProcess {
 public:
  enum class State : std::uint8_t {
    kAbsent,
    kRunning,
    // Killed, but it may still hold the folder's lock.
    kEnding,
  };

  // `program` is the name of an executable in the same folder as this process's own.
  ServerProcess(std::string program, std::string folder);

  std::string name() const;
  std::string log_path() const { return folder_ + "/log"; }
  pid_t pid() const;
  bool started_here() const { return started_here_; }

  // HOST:PORT, or "" until it listens.
  std::string address() const;

  // Finds out whether the server runs. If another process has reused its pid, it is absent.
  State Probe();

  // Runs `program --data FOLDER arguments...`. Unless `outlive_caller`, the server gets SIGTERM
  // when this process ends. It forks, so this process must have only one thread.
  Status Start(const std::vector<std::string>& arguments, bool outlive_caller);

  // Sends the signal if the server is running.
  void Signal(int signal_number);

  // Removes the files `pid` and `address`. Call it only for a server that is absent.
  void Forget() const;

  // How a server that was started here ended, with the last line of its log.
  std::string DescribeEnd() const;

 private:
  bool IsOurCommandLine(const std::string& command_line) const;

  std::string program_;
  std::string folder_;
  bool started_here_ = false;
  // The child's pid, from Start until it is reaped. The kernel cannot reuse the pid in that time.
  pid_t child_ = 0;
  int wait_status_ = 0;
};

}  // namespace gorgeous::local
