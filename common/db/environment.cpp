// The file system layer through which RocksDB reaches its files. It has two jobs. It records in the
// Ledger how much of each log and manifest has been synced. And it hides failed writes of those
// files from RocksDB: Debian builds RocksDB with assertions, and one fires when it so much as
// closes such a file. The database stalls instead, and from then on its files stay as a crash would
// have left them.

#include <rocksdb/file_system.h>

#include <filesystem>

#include "common/base/mutex.h"
#include "common/db/rocks.h"

namespace gorgeous::db {
namespace {

using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;

std::string NameIn(const std::string& path) { return std::filesystem::path(path).filename(); }

IOStatus ToRocks(const Status& status) {
  if (status.ok()) return IOStatus::OK();
  return status.code() == Code::kDiskFull ? IOStatus::NoSpace(status.message())
                                          : IOStatus::IOError(status.message());
}

// A log or a manifest of RocksDB, while it is being written.
class LogFile final : public rocksdb::FSWritableFileOwnerWrapper {
 public:
  LogFile(std::unique_ptr<FSWritableFile> file, std::filesystem::path path, Database::Rocks& rocks)
      : FSWritableFileOwnerWrapper(std::move(file)), path_(std::move(path)), rocks_(rocks) {}

  IOStatus Append(const rocksdb::Slice& data, const IOOptions& options,
                  IODebugContext* debug) override {
    return UnlessStalled([&]() -> Status {
      RETURN_IF_ERROR(rocks_.Convert(target()->Append(data, options, debug)));
      const MutexLock lock(mutex_);
      hash_.Add(data.ToStringView());
      return {};
    });
  }

  IOStatus Append(const rocksdb::Slice& data, const IOOptions& options,
                  const rocksdb::DataVerificationInfo& /*checksum*/,
                  IODebugContext* debug) override {
    return Append(data, options, debug);
  }

  IOStatus Sync(const IOOptions& options, IODebugContext* debug) override {
    return UnlessStalled([&]() -> Status {
      MutexLock lock(mutex_);
      const Extent written = hash_.extent();
      lock.unlock();
      RETURN_IF_ERROR(rocks_.Convert(target()->Sync(options, debug)));
      if (!name_is_durable_) RETURN_IF_ERROR(SyncDirectory(path_.parent_path()));
      name_is_durable_ = true;
      rocks_.ledger->Record(path_.filename(), written);
      return {};
    });
  }

 private:
  template <typename Step>
  IOStatus UnlessStalled(const Step& step) {
    if (rocks_.stall().ok()) rocks_.Stall(step());
    return IOStatus::OK();
  }

  const std::filesystem::path path_;
  Database::Rocks& rocks_;
  Mutex mutex_;
  RunningHash hash_ GUARDED_BY(mutex_);
  std::atomic<bool> name_is_durable_ = false;
};

class WatchedFileSystem final : public rocksdb::FileSystemWrapper {
 public:
  explicit WatchedFileSystem(Database::Rocks& rocks)
      : FileSystemWrapper(Default()), rocks_(rocks) {}

  const char* Name() const override { return "WatchedFileSystem"; }

  IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                           std::unique_ptr<rocksdb::FSWritableFile>* file,
                           IODebugContext* debug) override {
    IOStatus made = ToRocks(rocks_.ledger->ForgetDurably(NameIn(path)));
    if (made.ok()) made = target()->NewWritableFile(path, options, file, debug);
    if (made.ok() && Ledger::Covers(NameIn(path))) {
      *file = std::make_unique<LogFile>(std::move(*file), path, rocks_);
    }
    return made;
  }

  // A rename is how RocksDB's file CURRENT comes to name a new manifest, which must not happen once
  // the database has stalled.
  IOStatus RenameFile(const std::string& from, const std::string& to, const IOOptions& options,
                      IODebugContext* debug) override {
    const Status stall = rocks_.stall();
    return stall.ok() ? target()->RenameFile(from, to, options, debug) : ToRocks(stall);
  }

  IOStatus DeleteFile(const std::string& path, const IOOptions& options,
                      IODebugContext* debug) override {
    if (!rocks_.stall().ok()) return IOStatus::OK();
    // A failure is harmless, since Ledger::Verify does not miss a file that a later one has
    // superseded.
    static_cast<void>(rocks_.ledger->Forget(NameIn(path)));
    return target()->DeleteFile(path, options, debug);
  }

 private:
  Database::Rocks& rocks_;
};

}  // namespace

std::unique_ptr<rocksdb::Env> NewEnvironment(Database::Rocks& rocks) {
  return rocksdb::NewCompositeEnv(std::make_shared<WatchedFileSystem>(rocks));
}

}  // namespace gorgeous::db
