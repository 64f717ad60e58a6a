#pragma once

#include <string>
#include <string_view>

#include "coordinator/catalog/records.h"

// The catalog's records as release 0.1.0 wrote them. Frozen: stored data depends on every byte.
//
// A value is the byte 1 and then its fields by position, in the encoding of common/db/record.h.
// Each reader lists its record's fields in order. A list is a U32 count and then its elements.
// These check only the encoding; record_codec.h checks what the fields hold.
namespace gorgeous::coordinator::v1 {

Result<ClusterRecord> DecodeCluster(std::string_view value);
Result<Collection> DecodeCollection(std::string_view value);
Result<std::string> DecodeAlias(std::string_view value);
Result<Job> DecodeJob(std::string_view value);
Result<NodeRecord> DecodeNode(std::string_view value);
Result<DeletionsByNode> DecodeDeletions(std::string_view value);

// The one record that is still written in this form. A coordinator must store its term when it
// starts, and that alone must not keep release 0.1.0 from opening the catalog again.
std::string EncodeCluster(const ClusterRecord& cluster);

}  // namespace gorgeous::coordinator::v1
