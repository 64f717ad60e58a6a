#include "tests/cluster/process.h"

#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstddef>
#include <fstream>
#include <sstream>
#include <stdexcept>

namespace gorgeous::test {
namespace {

constexpr int kCannotStart = 127;

bool DenySystemCall(std::uint32_t number) {
  std::array<sock_filter, 4> rules = {{
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  }};
  const sock_fprog program{rules.size(), rules.data()};
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
}

std::vector<char*> Pointers(std::vector<std::string>& strings) {
  std::vector<char*> pointers(strings.size() + 1);
  for (std::size_t i = 0; i < strings.size(); ++i) pointers[i] = strings[i].data();
  return pointers;
}

}  // namespace

Process::Process(const std::vector<std::string>& command, const ProcessOptions& options,
                 const std::string& log_path) {
  std::vector<std::string> words = options.wrapper;
  words.insert(words.end(), command.begin(), command.end());
  words.insert(words.end(), options.flags.begin(), options.flags.end());
  std::vector<std::string> variables = {"GORGEOUS_CRASH_AT=" + options.crash_at};
  for (char** variable = environ; *variable != nullptr; ++variable)
    variables.emplace_back(*variable);
  const std::vector<char*> argv = Pointers(words);
  const std::vector<char*> envp = Pointers(variables);

  pid_ = fork();
  if (pid_ < 0) throw std::runtime_error("cannot fork");
  if (pid_ > 0) return;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  const int log = open(log_path.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
  dup2(log, STDOUT_FILENO);
  dup2(log, STDERR_FILENO);
  if (!options.denied_call || DenySystemCall(*options.denied_call))
    execvpe(argv[0], argv.data(), envp.data());
  _exit(kCannotStart);
}

void Process::Reap(int wait_flags) {
  int status = 0;
  if (exit_code_ || waitpid(pid_, &status, wait_flags) != pid_) return;
  exit_code_ = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

bool Process::running() {
  Reap(WNOHANG);
  return !exit_code_;
}

void Process::Signal(int signal) {
  if (!running()) return;
  kill(pid_, signal);
  siginfo_t stopped{};
  if (signal == SIGSTOP) waitid(P_PID, pid_, &stopped, WSTOPPED | WEXITED | WNOWAIT);
}

void Process::Kill() {
  Signal(SIGKILL);
  Wait();
}

int Process::Wait() {
  Reap(0);
  return exit_code_.value_or(kCannotStart);
}

std::uint64_t Process::Counter(const std::string& file, const std::string& label) const {
  const std::string text = ReadFile("/proc/" + std::to_string(pid_) + "/" + file);
  const std::size_t place = text.find(label);
  if (place == std::string::npos) throw std::runtime_error("/proc has no " + label);
  return std::stoull(text.substr(place + label.size()));
}

std::string ReadFile(const std::string& path) {
  std::ostringstream text;
  text << std::ifstream(path).rdbuf();
  return text.str();
}

}  // namespace gorgeous::test
