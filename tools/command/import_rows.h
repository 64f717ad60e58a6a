#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "thrift/client/client.h"
#include "tools/command/side_file.h"
#include "tools/readers/vector_reader.h"

// The files of an import, from their headers to the last batch.
namespace gorgeous::command {

struct ImportInput {
  std::string path;
  readers::VectorFileInfo info;
  // Kept open only for a pipe, since there may be more files than descriptors.
  std::unique_ptr<readers::VectorReader> reader;
};

struct ImportSources {
  std::vector<ImportInput> inputs;
  readers::ReadOptions options;
  // Runs through all the inputs.
  std::optional<SideFile> side;
};

// Reads every header, so that most bad files are refused before a job begins, and prints what it
// understood.
Result<ImportSources> Survey(std::span<const std::string> paths, readers::ReadOptions options);

// `source` is what has `dimension`.
Status CheckDimension(const readers::VectorFileInfo& file, std::int64_t dimension,
                      std::string_view source);

Status SendRows(Client& client, const api::BeginImportReply& begun, ImportSources& sources);

}  // namespace gorgeous::command
