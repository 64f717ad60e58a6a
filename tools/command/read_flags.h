#pragma once

#include <string>

#include "common/base/status.h"
#include "thrift/client/client.h"
#include "tools/readers/point_reader.h"
#include "tools/readers/read_options.h"

// The flags that say how to read a file, and what is said back about it.
namespace gorgeous::command {

Result<readers::ReadOptions> ReadOptionsFromFlags();

// For --truth, --metadata and --payloads: less the flags that are about the main file alone.
readers::ReadOptions ForSecondFile(readers::ReadOptions options);

// Lets the collection settle doubts about a file.
void FitTo(const api::CollectionConfig& config, readers::ReadOptions& options);
// The same, but it asks the cluster only if there is a doubt. `client` outlives the reading.
void FitTo(Client& client, const std::string& collection, readers::ReadOptions& options);

void PrintUnderstood(const readers::FileNotes& file, std::string_view more = {});
void PrintWarnings(const readers::FileNotes& file);

}  // namespace gorgeous::command
