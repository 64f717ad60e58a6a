#include "tools/local_cluster/text_file.h"

#include <algorithm>

#include "common/base/file.h"

namespace gorgeous::local {

std::string ReadTextOrEmpty(const std::string& path) {
  const Result<std::string> text = ReadSmallFile(path);
  return text.ok() ? *text : "";
}

std::string ValueAfter(std::string_view text, std::string_view key) {
  while (!text.empty()) {
    std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(line.size() + 1, text.size()));
    if (!line.starts_with(key)) continue;
    line.remove_prefix(std::min(line.find_first_not_of(" \t", key.size()), line.size()));
    return std::string(line);
  }
  return "";
}

}  // namespace gorgeous::local
