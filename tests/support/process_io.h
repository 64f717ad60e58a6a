#pragma once

#include <cstdint>
#include <fstream>
#include <string>

namespace gorgeous::test {

// The bytes that the calling thread has read from files so far, whether or not they were cached.
inline std::uint64_t BytesReadByThread() {
  std::string name;
  std::uint64_t bytes = 0;
  std::ifstream("/proc/thread-self/io") >> name >> bytes;
  return bytes;
}

// How many whole pages of 4 KiB `work` reads on the calling thread.
template <typename Work>
std::uint64_t PagesReadBy(Work work) {
  const std::uint64_t before = BytesReadByThread();
  work();
  return (BytesReadByThread() - before) / 4096;
}

}  // namespace gorgeous::test
