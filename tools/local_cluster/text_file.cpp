#include "tools/local_cluster/text_file.h"

#include <fcntl.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>

#include "common/base/file.h"

namespace gorgeous::local {

std::string ReadTextOrEmpty(const std::string& path) {
  const Result<std::string> text = ReadSmallFile(path);
  return text.ok() ? *text : "";
}

Status ReplaceText(const std::string& path, std::string_view text) {
  const std::string draft = path + ".new";
  ASSIGN_OR_RETURN(const File file, File::Open(draft, O_WRONLY | O_CREAT | O_TRUNC));
  RETURN_IF_ERROR(file.Write(0, std::as_bytes(std::span(text))));
  RETURN_IF_ERROR(file.Sync());
  if (std::rename(draft.c_str(), path.c_str()) != 0) {
    return SystemError(errno, "cannot write " + path);
  }
  return {};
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
