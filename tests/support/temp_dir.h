#pragma once

#include <string>

namespace gorgeous::test {

// A folder that lasts as long as this object. It is in the build tree, since /tmp is often a
// tmpfs, which has no direct reads.
class TempDir {
 public:
  TempDir();
  TempDir(const TempDir&) = delete;
  TempDir& operator=(const TempDir&) = delete;
  ~TempDir();

  const std::string& path() const { return path_; }
  std::string operator/(const std::string& name) const { return path_ + "/" + name; }

 private:
  std::string path_;
};

}  // namespace gorgeous::test
