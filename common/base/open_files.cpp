#include "common/base/open_files.h"

#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdlib>
#include <system_error>

namespace gorgeous {
namespace {

// Read at the start, since no file can be opened once it is needed. It is 0 if it is hidden.
const std::uint64_t kSystemFileLimit = []() noexcept {
  std::array<char, 32> text{};
  const int file = open("/proc/sys/fs/file-max", O_RDONLY | O_CLOEXEC);
  if (file < 0) return std::uint64_t{0};
  const bool has_text = read(file, text.data(), text.size() - 1) > 0;
  close(file);
  return has_text ? std::uint64_t{std::strtoull(text.data(), nullptr, 10)} : 0;
}();

}  // namespace

std::string NameOpenFileLimit(std::string message) {
  const auto says = [&](int error_number) {
    return message.find(std::generic_category().message(error_number)) != std::string::npos;
  };
  // This comes first, since the text of EMFILE is the start of ENFILE's.
  if (says(ENFILE)) {
    return fmt::format("{} (the system's open-file limit is {}: raise fs.file-max)", message,
                       kSystemFileLimit > 0 ? std::to_string(kSystemFileLimit) : "reached");
  }
  rlimit limit{};
  if (!says(EMFILE) || getrlimit(RLIMIT_NOFILE, &limit) != 0) return message;
  return fmt::format(
      "{} (the open-file limit of {} is {}: raise it with `ulimit -n`, or LimitNOFILE in systemd)",
      message, program_invocation_short_name, limit.rlim_cur);
}

Status CheckCanOpenFile() {
  const int probe = eventfd(0, EFD_CLOEXEC);
  if (probe >= 0) {
    close(probe);
  } else if (errno == EMFILE || errno == ENFILE) {
    return {Code::kIoError, NameOpenFileLimit(std::generic_category().message(errno))};
  }
  return {};
}

}  // namespace gorgeous
