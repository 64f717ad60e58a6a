#include "tools/local_cluster/server_process.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <span>

#include "common/base/file.h"
#include "common/base/folder.h"
#include "tools/local_cluster/text_file.h"

namespace gorgeous::local {
namespace {

namespace fs = std::filesystem;

// /proc shows this much of a program's name.
constexpr std::size_t kProcessNameLength = 15;
constexpr std::uint64_t kLogTailBytes = 2048;
constexpr int kExecFailed = 127;

Result<std::string> FindBesideThisProgram(const std::string& program) {
  std::error_code error;
  const std::string path = fs::read_symlink("/proc/self/exe", error).parent_path() / program;
  if (error) return SystemError(error.value(), "cannot find this program's own folder");
  if (access(path.c_str(), X_OK) != 0) return SystemError(errno, "cannot run " + path);
  return path;
}

[[noreturn]] void BecomeServer(std::vector<std::string> words, const File& nothing, const File& log,
                               bool outlive_caller) {
  // In a process group of its own the server gets no Ctrl-C, so we can stop the cluster in order.
  setpgid(0, 0);
  if (!outlive_caller) prctl(PR_SET_PDEATHSIG, SIGTERM);
  dup2(nothing.descriptor(), STDIN_FILENO);
  dup2(log.descriptor(), STDOUT_FILENO);
  dup2(log.descriptor(), STDERR_FILENO);
  closefrom(STDERR_FILENO + 1);
  unsetenv("GORGEOUS_FLAGFILE");  // That file holds the command's flags, not a server's.

  std::vector<char*> argv(words.size() + 1);
  for (std::size_t i = 0; i < words.size(); ++i) argv[i] = words[i].data();
  execv(argv.front(), argv.data());
  std::perror(argv.front());
  _exit(kExecFailed);
}

std::string LastLine(const std::string& path) {
  const auto file = File::Open(path, O_RDONLY);
  if (!file.ok()) return "";
  const auto size = file->Size();
  if (!size.ok()) return "";
  std::string tail(std::min(*size, kLogTailBytes), '\0');
  if (!file->Read(*size - tail.size(), std::as_writable_bytes(std::span(tail))).ok()) return "";
  tail.erase(tail.find_last_not_of('\n') + 1);
  tail.erase(0, tail.rfind('\n') + 1);
  // glog's prefix ends with "file.cpp:12] ".
  const std::size_t prefix = tail.find("] ");
  return prefix == std::string::npos ? tail : tail.substr(prefix + 2);
}

}  // namespace

ServerProcess::ServerProcess(std::string program, std::string folder)
    : program_(std::move(program)), folder_(std::move(folder)) {}

std::string ServerProcess::name() const { return fs::path(folder_).filename(); }

pid_t ServerProcess::pid() const {
  if (child_ != 0) return child_;
  return static_cast<pid_t>(std::strtol(ReadTextOrEmpty(folder_ + "/pid").c_str(), nullptr, 10));
}

std::string ServerProcess::address() const {
  return ValueAfter(ReadTextOrEmpty(folder_ + "/address"), "");
}

ServerProcess::State ServerProcess::Probe() {
  if (child_ != 0) {
    if (waitpid(child_, &wait_status_, WNOHANG) == 0) return State::kRunning;
    child_ = 0;
  }
  const std::string process = fmt::format("/proc/{}/", pid());
  const std::string command_line = ReadTextOrEmpty(process + "cmdline");
  const std::string status = ReadTextOrEmpty(process + "status");
  if (IsOurCommandLine(command_line)) {
    const auto pending = std::strtoull(ValueAfter(status, "ShdPnd:").c_str(), nullptr, 16);
    return (pending >> (SIGKILL - 1) & 1) != 0 ? State::kEnding : State::kRunning;
  }
  // An ending process loses its command line before it closes its files.
  const bool ending =
      command_line.empty() &&
      ValueAfter(status, "Name:") == program_.substr(0, kProcessNameLength) &&
      !(ValueAfter(status, "State:").starts_with('Z') && ValueAfter(status, "Threads:") == "1");
  return ending ? State::kEnding : State::kAbsent;
}

bool ServerProcess::IsOurCommandLine(const std::string& command_line) const {
  const std::string start = program_ + '\0' + "--data" + '\0';
  const std::size_t place = command_line.find(start);
  if (place == std::string::npos || place > command_line.find('\0')) return false;
  std::error_code ignored;
  return fs::equivalent(command_line.c_str() + place + start.size(), folder_, ignored);
}

Status ServerProcess::Start(const std::vector<std::string>& arguments, bool outlive_caller) {
  ASSIGN_OR_RETURN(const std::string path, FindBesideThisProgram(program_));
  std::vector<std::string> words = {path, "--data", folder_};
  words.insert(words.end(), arguments.begin(), arguments.end());

  RETURN_IF_ERROR(MakeFolder(folder_));
  ASSIGN_OR_RETURN(const File nothing, File::Open("/dev/null", O_RDONLY));
  ASSIGN_OR_RETURN(const File log, File::Open(log_path(), O_WRONLY | O_CREAT | O_APPEND));
  Forget();

  const pid_t child = fork();
  if (child < 0) return SystemError(errno, "cannot start " + name());
  if (child == 0) BecomeServer(std::move(words), nothing, log, outlive_caller);
  child_ = child;
  started_here_ = true;
  return ReplaceFile(folder_ + "/pid", fmt::format("{}\n", child));
}

void ServerProcess::Signal(int signal_number) {
  if (Probe() != State::kRunning) return;
  // 0 and negative numbers would signal whole groups.
  if (const pid_t target = pid(); target > 0) kill(target, signal_number);
}

void ServerProcess::Forget() const {
  unlink((folder_ + "/pid").c_str());
  unlink((folder_ + "/address").c_str());
}

std::string ServerProcess::DescribeEnd() const {
  if (WIFSIGNALED(wait_status_)) {
    return fmt::format("{} was ended by signal {} (see {})", name(), WTERMSIG(wait_status_),
                       log_path());
  }
  return fmt::format("{} exited with status {}: {} (see {})", name(), WEXITSTATUS(wait_status_),
                     LastLine(log_path()), log_path());
}

}  // namespace gorgeous::local
