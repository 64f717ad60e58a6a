// An LD_PRELOAD library that stands in for fsync and fdatasync, and records what they would have
// made durable. tools/stress/disk.py reads the record to undo the rest, as a power loss would.
//
// It covers the folder $SYNC_RECORDER_DATA, and keeps in the folder $SYNC_RECORDER_STATE:
//
//   journal   a line for each sync, with tabs between the fields:
//               F inode size
//               D path name inode name inode ...     (the inode of a folder is given as 0)
//   INODE     a hard link to each file that the journal names, so that a removed file can come back
//             and its inode number is not used again

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <optional>
#include <string>

#include "common/base/mutex.h"

namespace {

// A sync takes time, so that a kill can fall between a write and the end of its sync.
constexpr useconds_t kSyncMicroseconds = 500;

// Ends the process. A journal with a gap would blame the server for a loss that it did not cause.
[[noreturn]] void Fail(const char* what) {
  std::perror((std::string("sync recorder: ") + what).c_str());
  std::abort();
}

std::string PathOf(int descriptor) { return "/proc/self/fd/" + std::to_string(descriptor); }

class Recorder {
 public:
  Recorder(const char* data, const char* state)
      : data_(std::string(data) + "/"),
        state_(open(state, O_DIRECTORY | O_CLOEXEC)),
        journal_(openat(state_, "journal", O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644)) {
    if (journal_ < 0) Fail("cannot open the journal");
  }

  // Records a sync of the file or folder. Returns false if it is not in the data folder.
  bool Sync(int descriptor) {
    std::error_code error;
    const std::string path = std::filesystem::read_symlink(PathOf(descriptor), error);
    struct stat facts {};
    if (error || !(path + "/").starts_with(data_) || fstat(descriptor, &facts) != 0) return false;
    if (S_ISDIR(facts.st_mode)) {
      // An older listing must not be recorded after a newer one.
      const gorgeous::MutexLock lock(listing_mutex_);
      std::optional<std::string> entries;
      while (!entries) entries = List(descriptor);
      Record("D\t" + path + *entries);
    } else if (Keep(descriptor, facts)) {
      Record("F\t" + std::to_string(facts.st_ino) + "\t" + std::to_string(facts.st_size));
    }
    return true;
  }

 private:
  // Makes the hard link that preserves the file. Returns false if the file has been removed.
  bool Keep(int descriptor, const struct stat& facts) const {
    const std::string name = std::to_string(facts.st_ino);
    if (linkat(AT_FDCWD, PathOf(descriptor).c_str(), state_, name.c_str(), AT_SYMLINK_FOLLOW) ==
            0 ||
        errno == EEXIST) {
      return true;
    }
    if (errno != ENOENT) Fail("cannot link a file");
    return false;
  }

  // Preserves one entry of a folder, and returns its inode, or nothing if it has been removed.
  std::optional<ino_t> KeepEntry(int folder, const char* name) const {
    const int descriptor = openat(folder, name, O_PATH | O_CLOEXEC);
    if (descriptor < 0 && errno == ENOENT) return std::nullopt;
    struct stat facts {};
    if (fstat(descriptor, &facts) != 0) Fail("cannot open a folder's entry");
    const bool is_folder = S_ISDIR(facts.st_mode);
    const bool kept = is_folder || Keep(descriptor, facts);
    close(descriptor);
    if (!kept) return std::nullopt;
    return is_folder ? 0 : facts.st_ino;
  }

  // Lists the folder for the journal. Returns nothing if an entry vanished meanwhile, since it may
  // have been renamed to a name that the listing missed.
  std::optional<std::string> List(int folder) const {
    DIR* const stream = opendir(PathOf(folder).c_str());
    if (stream == nullptr) Fail("cannot list a folder");
    std::optional<std::string> entries = "";
    while (const dirent* const entry = readdir(stream)) {
      const std::string name = entry->d_name;
      if (name == "." || name == "..") continue;
      const std::optional<ino_t> inode = KeepEntry(folder, name.c_str());
      if (!inode) {
        entries.reset();
        break;
      }
      *entries += "\t" + name + "\t" + std::to_string(*inode);
    }
    closedir(stream);
    return entries;
  }

  void Record(std::string line) const {
    usleep(kSyncMicroseconds);
    line += '\n';
    if (write(journal_, line.data(), line.size()) != std::ssize(line)) {
      Fail("cannot write the journal");
    }
  }

  const std::string data_;
  const int state_;
  const int journal_;
  gorgeous::Mutex listing_mutex_;  // Guards no member: it orders the listings in the journal.
};

int Sync(int descriptor, int system_call) {
  // Never destroyed, since other threads may sync while the process exits.
  static Recorder* const recorder = []() -> Recorder* {
    const char* const data = std::getenv("SYNC_RECORDER_DATA");
    const char* const state = std::getenv("SYNC_RECORDER_STATE");
    return data != nullptr && state != nullptr ? new Recorder(data, state) : nullptr;
  }();
  if (recorder != nullptr && recorder->Sync(descriptor)) return 0;
  return static_cast<int>(syscall(system_call, descriptor));
}

}  // namespace

// NOLINTBEGIN(readability-identifier-naming,readability-inconsistent-declaration-parameter-name)
extern "C" int fsync(int descriptor) { return Sync(descriptor, SYS_fsync); }
extern "C" int fdatasync(int descriptor) { return Sync(descriptor, SYS_fdatasync); }
// NOLINTEND(readability-identifier-naming,readability-inconsistent-declaration-parameter-name)
