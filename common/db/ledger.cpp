#include "common/db/ledger.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <charconv>

#include "common/base/folder.h"
#include "common/db/checksummed_file.h"
#include "common/db/record.h"

namespace gorgeous::db {
namespace {

constexpr std::uint8_t kLedgerVersion = 1;
// With its checksum it fills one sector, which a disk writes whole or not at all.
constexpr std::size_t kLedgerRecordBytes = 504;
constexpr std::size_t kMaxLedgerEntries = 10;

bool IsManifest(std::string_view name) { return name.starts_with("MANIFEST-"); }

std::uint64_t NumberIn(std::string_view name) {
  if (IsManifest(name)) name.remove_prefix(name.find('-') + 1);
  std::uint64_t number = 0;
  std::from_chars(name.data(), name.data() + name.size(), number);
  return number;
}

// Whether a read failed for a cause that says nothing of the file, such as a lack of descriptors.
bool IsOutOfReach(const Status& error) {
  return error.code() == Code::kIoError && !IsDamage(error);
}

}  // namespace

bool Ledger::Covers(std::string_view file_name) {
  return file_name.ends_with(".log") || IsManifest(file_name);
}

Result<std::unique_ptr<Ledger>> Ledger::Open(const std::string& directory, RepairLog& repairs) {
  ASSIGN_OR_RETURN(File file, File::Open(directory + "/LEDGER", O_RDWR | O_CREAT));
  auto ledger = std::make_unique<Ledger>(directory, std::move(file), repairs);
  Ledger& opened = *ledger;
  const MutexLock lock(opened.mutex_);
  RETURN_IF_ERROR(opened.Load());
  // The ledger is synced once here, so that no entry of an earlier run can come back and be applied
  // to a new file of the same name.
  RETURN_IF_ERROR(opened.Rewrite());
  RETURN_IF_ERROR(opened.file_.Sync());
  return ledger;
}

Status Ledger::Load() {
  ASSIGN_OR_RETURN(const std::uint64_t size, file_.Size());
  if (size == 0) return {};
  const Result<std::string> record = ReadChecksummedFile(file_.path());
  if (!record.ok()) {
    if (IsOutOfReach(record.status())) return record.status();
    repairs_.Add(record.status(), "it was written again");
    return {};
  }
  RecordReader in(*record);
  RETURN_IF_ERROR(in.Version(kLedgerVersion).In(file_.path()));
  for (std::uint32_t left = in.Count(); left > 0; --left) {
    const std::string name = in.Text();
    extents_[name] = {in.U64(), in.U64()};
  }
  return {};
}

std::string Ledger::Encode() const {
  RecordWriter out;
  out.U8(kLedgerVersion).U32(static_cast<std::uint32_t>(extents_.size()));
  for (const auto& [name, extent] : extents_)
    out.Text(name).U64(extent.size_bytes).U64(extent.hash);
  std::string record = out.Take();
  record.resize(kLedgerRecordBytes);
  return WithChecksum(std::move(record));
}

Status Ledger::Store() const {
  const std::string bytes = Encode();
  return file_.Write(0, std::as_bytes(std::span(bytes)));
}

Status Ledger::Rewrite() const {
  RETURN_IF_ERROR(Store());
  if (ftruncate(file_.descriptor(), static_cast<off_t>(Encode().size())) == 0) return {};
  return SystemError(errno, "cannot write " + file_.path());
}

void Ledger::Record(const std::string& file_name, const Extent& synced) {
  const MutexLock lock(mutex_);
  extents_[file_name] = synced;
  if (extents_.size() > kMaxLedgerEntries) extents_.erase(extents_.begin());
  static_cast<void>(Store());  // If this fails, the stored entries are still true.
}

Status Ledger::Forget(const std::string& file_name) {
  const MutexLock lock(mutex_);
  return extents_.erase(file_name) > 0 ? Store() : Status();
}

Status Ledger::ForgetDurably(const std::string& file_name) {
  if (SyncedBytes(file_name) == 0) return {};
  RETURN_IF_ERROR(Forget(file_name));
  return file_.Sync();
}

std::uint64_t Ledger::SyncedBytes(const std::string& file_name) const {
  const MutexLock lock(mutex_);
  const auto found = extents_.find(file_name);
  return found == extents_.end() ? 0 : found->second.size_bytes;
}

// Whether there is a later file of the same kind. RocksDB removes a log or a manifest only once it
// has begun a later one.
bool Ledger::WasSuperseded(const std::string& file_name) const {
  const auto paths = ListFolder(directory_);
  return paths.ok() && std::ranges::any_of(*paths, [&](const std::filesystem::path& path) {
           const std::string other = path.filename();
           return Covers(other) && IsManifest(other) == IsManifest(file_name) &&
                  NumberIn(other) > NumberIn(file_name);
         });
}

Status Ledger::Verify(const Pace& pace) {
  MutexLock lock(mutex_);
  const Extents listed = extents_;
  if (Status own = ReadChecksummedFile(file_.path()).status(); !own.ok()) {
    if (IsOutOfReach(own)) return own;
    RETURN_IF_ERROR(Rewrite());
    repairs_.Add(own, "it was written again");
  }
  lock.unlock();
  std::string manifest;
  for (const auto& [name, extent] : listed) {
    const Status verified = VerifyFile(directory_ + "/" + name, extent, pace);
    if (verified.code() != Code::kNotFound) {
      RETURN_IF_ERROR(verified);
      if (IsManifest(name) && NumberIn(name) > NumberIn(manifest)) manifest = name;
    } else if (WasSuperseded(name)) {
      RETURN_IF_ERROR(Forget(name));
    } else {
      return Error(Code::kCorruption, "{}/{} is missing", directory_, name);
    }
  }
  return manifest.empty() || WasSuperseded(manifest) ? Status() : PointCurrentAt(manifest);
}

// Repairs CURRENT unless it names a manifest that exists. A crash may have left it at an earlier
// manifest, which is as good.
Status Ledger::PointCurrentAt(const std::string& manifest) const {
  const std::string path = directory_ + "/CURRENT";
  const Result<std::string> line = ReadSmallFile(path);
  if (line.ok() && IsManifest(*line) && line->ends_with('\n')) {
    const std::string named = directory_ + "/" + line->substr(0, line->size() - 1);
    if (named.find('\0') == std::string::npos && access(named.c_str(), F_OK) == 0) return {};
  }
  RETURN_IF_ERROR(ReplaceFile(path, manifest + "\n"));
  // The first manifest is synced before there is a CURRENT.
  if (line.ok() || NumberIn(manifest) > 1) {
    repairs_.Add(Error(Code::kCorruption, "{} names no manifest", path), "it was written again");
  }
  return {};
}

}  // namespace gorgeous::db
