#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "common/base/status.h"
#include "gen/gorgeous_types.h"

// Consecutive rows of a part, and the marks that say which of them are live. Each `config` has
// every field set.
namespace gorgeous::backup {

using Page = api::ReadBackupReply;

// Refuses a page that could not be read again.
Result<std::string> EncodePage(const Page& page, const api::CollectionConfig& config);
Result<Page> DecodePage(std::string_view block, const api::CollectionConfig& config);

std::int64_t CountMarks(std::string_view marks);
// Whether `marks` are of the page's rows, and it has the point of each that is set.
bool Covers(const Page& page, std::string_view marks);
// The page's points that `marks`, which it covers, leave live.
api::Points LivePoints(Page page, std::string_view marks);

}  // namespace gorgeous::backup
