#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "common/base/status.h"
#include "gen/gorgeous_types.h"

// A page is a run of consecutive rows of a part: a deletion bitmap, with a set bit for each live
// row, and the points of those rows. Each `config` below must have every field set.
namespace gorgeous::backup {

using Page = api::ReadBackupReply;

// Encodes the page as one block. Refuses one that DecodePage would refuse.
Result<std::string> EncodePage(const Page& page, const api::CollectionConfig& config);
Result<Page> DecodePage(std::string_view block, const api::CollectionConfig& config);

std::int64_t CountLive(std::string_view bitmap);
// Whether `bitmap` has the length of the page's own, and the page has the point of every row that
// is live in it.
bool Covers(const Page& page, std::string_view bitmap);
// Returns the page's points that are live in `bitmap`. Covers must hold for the two.
api::Points LivePoints(Page page, std::string_view bitmap);

}  // namespace gorgeous::backup
