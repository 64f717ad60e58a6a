#include "tools/readers/hdf5.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <bit>
#include <cerrno>
#include <csignal>
#include <cstring>
#include <filesystem>
#include <vector>

#include "common/base/strings.h"
#include "tools/readers/hdf5_protocol.h"
#include "tools/readers/matrix_headers.h"

namespace gorgeous::readers {
namespace {

class Hdf5Process {
 public:
  Hdf5Process() = default;
  Hdf5Process(const Hdf5Process&) = delete;
  Hdf5Process& operator=(const Hdf5Process&) = delete;

  ~Hdf5Process() {
    if (id_ > 0) kill(id_, SIGKILL);
    static_cast<void>(Wait());
    for (const int descriptor : {rows_[0], errors_[0]}) close(descriptor);
  }

  Status Start(std::vector<std::string> words, int file) {
    // The child must not block on a full pipe while it writes errors.
    const bool piped =
        pipe2(rows_.data(), O_CLOEXEC) == 0 && pipe2(errors_.data(), O_CLOEXEC | O_NONBLOCK) == 0;
    const int error = piped ? Spawn(words, file) : errno;
    for (const int descriptor : {rows_[1], errors_[1]}) close(descriptor);
    if (error == 0) return {};
    id_ = 0;
    return {Code::kFailedPrecondition,
            SystemError(error, "HDF5 is read by " + words[0] + ", which cannot be run").message()};
  }

  int rows_descriptor() const { return rows_[0]; }

  Status Wait() {
    if (id_ == 0) return outcome_;
    int status = 0;
    while (waitpid(id_, &status, 0) < 0 && errno == EINTR) {
    }
    id_ = 0;
    return outcome_ = Explain(status);
  }

 private:
  int Spawn(std::vector<std::string>& words, int file) {
    std::vector<char*> arguments(words.size() + 1);
    for (std::size_t i = 0; i < words.size(); ++i) arguments[i] = words[i].data();
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, file, STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, rows_[1], STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, errors_[1], STDERR_FILENO);
    const int error = posix_spawn(&id_, arguments[0], &actions, nullptr, arguments.data(), environ);
    posix_spawn_file_actions_destroy(&actions);
    return error;
  }

  Status Explain(int status) const {
    if (status == 0) return {};
    if (WIFSIGNALED(status)) {
      return Error(Code::kCorruption, "the file seems damaged: the process that read it {}",
                   WTERMSIG(status) == SIGPROF
                       ? "ran past its limit of CPU time"
                       : fmt::format("was ended by signal {}", WTERMSIG(status)));
    }
    std::array<char, 1024> said{};
    const ssize_t bytes = read(errors_[0], said.data(), said.size());
    const std::string message(Trim({said.data(), static_cast<std::size_t>(bytes < 0 ? 0 : bytes)}));
    if (WEXITSTATUS(status) == kHdf5ExitNotFound) return {Code::kNotFound, message};
    return {
        WEXITSTATUS(status) == kHdf5ExitPastLimit ? Code::kLimitExceeded : Code::kInvalidArgument,
        message};
  }

  pid_t id_ = 0;
  std::array<int, 2> rows_{-1, -1};
  std::array<int, 2> errors_{-1, -1};
  Status outcome_;
};

// Copies an HDF5 file from gzip or a pipe to a seekable one. Its superblock says where it ends,
// which bounds the copy.
Status SpoolHdf5(ByteStream& file) {
  constexpr std::size_t kSuperblockBytes = 52;
  constexpr Scalar kAddress{Scalar::Kind::kUnsigned, 8};
  ASSIGN_OR_RETURN(const std::string_view start, file.Peek(kSuperblockBytes));
  if (start.size() < kSuperblockBytes) {
    return {Code::kCorruption, "the file is truncated inside its header"};
  }
  const std::size_t version = static_cast<std::uint8_t>(start[kHdf5Magic.size()]);
  if (!start.starts_with(kHdf5Magic) || start[version < 2 ? 13 : 9] != 8) {
    return {Code::kInvalidArgument, "if this is HDF5, it must be a plain file: unpack it"};
  }
  return file.Spool(LoadInteger(kAddress, &start[version < 2 ? 40 + 4 * version : 28]));
}

template <std::size_t Bytes>
std::string Unpadded(const std::array<char, Bytes>& text) {
  return {text.data(), strnlen(text.data(), Bytes)};
}

}  // namespace

Result<Hdf5Dataset> OpenHdf5(ByteStream& file, const std::string& name, bool or_only,
                             const ReadOptions& options) {
  if (!file.remaining_bytes()) RETURN_IF_ERROR(SpoolHdf5(file));
  std::vector<std::string> words = {options.hdf5_program, name};
  if (or_only) words.emplace_back("or-only");
  if (words[0].empty()) {
    std::error_code ignored;
    words[0] =
        std::filesystem::read_symlink("/proc/self/exe", ignored).replace_filename("gorgeous-hdf5");
  }
  const auto process = std::make_shared<Hdf5Process>();
  RETURN_IF_ERROR(process->Start(std::move(words), file.descriptor()));
  auto stream = ByteStream::OfPipe(process->rows_descriptor(), file.name(),
                                   [process] { return process->Wait(); });

  Hdf5Header header;
  ASSIGN_OR_RETURN(const std::string bytes, ReadHeaderBytes(*stream, sizeof(header)));
  std::memcpy(static_cast<void*>(&header), bytes.data(), sizeof(header));
  const Scalar scalar{static_cast<Scalar::Kind>(header.kind), header.scalar_bytes};
  if (scalar.bytes < (scalar.kind == Scalar::Kind::kFloat ? 2 : 1) || scalar.bytes > 8 ||
      !std::has_single_bit(scalar.bytes)) {
    return Status(Code::kCorruption, "the file seems damaged: its numbers have no usual size");
  }
  return Hdf5Dataset{.stream = std::move(stream),
                     .layout = {.scalar = scalar,
                                .columns = header.columns,
                                .rows = header.rows,
                                .big_endian = header.big_endian != 0},
                     .name = Unpadded(header.name),
                     .distance = Unpadded(header.distance)};
}

}  // namespace gorgeous::readers
