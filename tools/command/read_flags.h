#pragma once

#include <string>

#include "common/base/status.h"
#include "thrift/client/client.h"
#include "tools/readers/point_reader.h"
#include "tools/readers/read_options.h"

// The flags that say how to read a file, and the notes that tell the user how it was read.
namespace gorgeous::command {

Result<readers::ReadOptions> ReadOptionsFromFlags();

// The options for the file of --truth, --metadata or --payloads: all except those that apply only
// to the main file.
readers::ReadOptions ForSecondFile(readers::ReadOptions options);

// Tells the reader the collection's settings, with which it can resolve an ambiguous file.
void FitTo(const api::CollectionConfig& config, readers::ReadOptions& options);
// Like the above, but asks the cluster only if the file is ambiguous. `client` must outlive the
// reading.
void FitTo(Client& client, const std::string& collection, readers::ReadOptions& options);

void PrintUnderstood(const readers::FileNotes& file, std::string_view more = {});
void PrintWarnings(const readers::FileNotes& file);

}  // namespace gorgeous::command
