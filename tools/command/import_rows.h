#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "thrift/client/client.h"
#include "tools/command/side_file.h"
#include "tools/readers/vector_reader.h"

// Reads the files of an import, and sends their rows to the cluster.
namespace gorgeous::command {

struct ImportInput {
  std::string path;
  readers::VectorFileInfo info;
  // Null between reading the header and reading the rows, since there may be more files than
  // descriptors. A pipe cannot be opened twice, so it stays open.
  std::unique_ptr<readers::VectorReader> reader;
};

struct ImportSources {
  std::vector<ImportInput> inputs;
  readers::ReadOptions options;
  // The file of --metadata or --payloads. Its records cover the rows of all the inputs, in order.
  std::optional<SideFile> side;
};

// Reads every file's header, so that most bad files are refused before a job begins, and prints how
// it understood each.
Result<ImportSources> Survey(std::span<const std::string> paths, readers::ReadOptions options);

// Refuses a file of another dimension. `source` names what has `dimension`, for the error.
Status CheckDimension(const readers::VectorFileInfo& file, std::int64_t dimension,
                      std::string_view source);

Status SendRows(Client& client, const api::BeginImportReply& begun, ImportSources& sources);

}  // namespace gorgeous::command
