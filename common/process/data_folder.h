#pragma once

#include <string>

#include "common/base/file.h"

namespace gorgeous {

// A server's data folder, locked against other processes for as long as this object lives.
class DataFolder {
 public:
  // Creates the folder if it is missing. Fails if another process holds it.
  static Result<DataFolder> Lock(const std::string& path);

  // Locks the first of PATH/0, PATH/1, ... that no other process holds, so that the servers that
  // share PATH each find a folder of their own again after a restart.
  static Result<DataFolder> LockFirstFree(const std::string& path);

  const std::string& path() const { return path_; }

  // Atomically writes "HOST:PORT\n" to the file `address`, which tells scripts where the server
  // listens. Lock removes the file that an earlier run left.
  Status PublishAddress(const std::string& address) const;

 private:
  DataFolder(std::string path, File lock) : path_(std::move(path)), lock_(std::move(lock)) {}

  std::string path_;
  File lock_;
};

}  // namespace gorgeous
