#pragma once

#include <sys/types.h>

#include <cstdint>
#include <string>
#include <vector>

#include "common/base/status.h"

namespace gorgeous::local {

// The server of one data folder, whether this process started it or an earlier one did. The folder
// holds its `pid`, its `log` and, once it listens, its `address`.
class ServerProcess {
 public:
  enum class State : std::uint8_t {
    kAbsent,
    kRunning,
    // Killed, but it may still hold the folder's lock.
    kEnding,
  };

  // `program` is the name of a file beside this process's own.
  ServerProcess(std::string program, std::string folder);

  std::string name() const;
  std::string log_path() const { return folder_ + "/log"; }
  pid_t pid() const;
  bool started_here() const { return started_here_; }

  // HOST:PORT, or "" until it listens.
  std::string address() const;

  // A pid that has passed to another process counts as absent.
  State Probe();

  // Runs `program --data FOLDER arguments...`. Unless `outlive_caller`, it gets SIGTERM when this
  // process ends. Only for a process with one thread.
  Status Start(const std::vector<std::string>& arguments, bool outlive_caller);

  // Does nothing unless it is running.
  void Signal(int signal_number);

  // For a server that is absent: removes `pid` and `address`.
  void Forget() const;

  // How a server that was started here ended, with the last line of its log.
  std::string DescribeEnd() const;

 private:
  bool IsOurCommandLine(const std::string& command_line) const;

  std::string program_;
  std::string folder_;
  bool started_here_ = false;
  // Set from Start until the child is reaped, and so never a reused pid.
  pid_t child_ = 0;
  int wait_status_ = 0;
};

}  // namespace gorgeous::local
