#include <rocksdb/file_system.h>

#include <filesystem>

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

class LedgerFile final : public rocksdb::FSWritableFileOwnerWrapper {
 public:
  LedgerFile(std::unique_ptr<FSWritableFile> file, std::filesystem::path path, Ledger& ledger)
      : FSWritableFileOwnerWrapper(std::move(file)), path_(std::move(path)), ledger_(ledger) {}

  IOStatus Append(const rocksdb::Slice& data, const IOOptions& options,
                  IODebugContext* debug) override {
    IOStatus appended = target()->Append(data, options, debug);
    const std::lock_guard lock(mutex_);
    if (appended.ok()) hash_.Add(data.ToStringView());
    return appended;
  }

  IOStatus Append(const rocksdb::Slice& data, const IOOptions& options,
                  const rocksdb::DataVerificationInfo& /*checksum*/,
                  IODebugContext* debug) override {
    return Append(data, options, debug);
  }

  IOStatus Sync(const IOOptions& options, IODebugContext* debug) override {
    std::unique_lock lock(mutex_);
    const Extent written = hash_.extent();
    lock.unlock();
    IOStatus synced = target()->Sync(options, debug);
    if (synced.ok() && !name_is_durable_) synced = ToRocks(SyncDirectory(path_.parent_path()));
    if (!synced.ok()) return synced;
    name_is_durable_ = true;
    ledger_.Record(path_.filename(), written);
    return synced;
  }

 private:
  const std::filesystem::path path_;
  Ledger& ledger_;
  std::mutex mutex_;
  RunningHash hash_;
  std::atomic<bool> name_is_durable_ = false;
};

class LedgerFileSystem final : public rocksdb::FileSystemWrapper {
 public:
  explicit LedgerFileSystem(Ledger& ledger) : FileSystemWrapper(Default()), ledger_(ledger) {}

  const char* Name() const override { return "LedgerFileSystem"; }

  IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                           std::unique_ptr<rocksdb::FSWritableFile>* file,
                           IODebugContext* debug) override {
    IOStatus made = ToRocks(ledger_.ForgetDurably(NameIn(path)));
    if (made.ok()) made = target()->NewWritableFile(path, options, file, debug);
    if (made.ok() && Ledger::Covers(NameIn(path))) {
      *file = std::make_unique<LedgerFile>(std::move(*file), path, ledger_);
    }
    return made;
  }

  IOStatus DeleteFile(const std::string& path, const IOOptions& options,
                      IODebugContext* debug) override {
    static_cast<void>(ledger_.Forget(NameIn(path)));  // It also knows a file that was superseded.
    return target()->DeleteFile(path, options, debug);
  }

 private:
  Ledger& ledger_;
};

}  // namespace

std::unique_ptr<rocksdb::Env> NewLedgerEnvironment(Ledger& ledger) {
  return rocksdb::NewCompositeEnv(std::make_shared<LedgerFileSystem>(ledger));
}

}  // namespace gorgeous::db
