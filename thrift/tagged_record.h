#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "common/base/status.h"
#include "common/rpc/codec.h"

// The encoding of the records that servers store: a version byte, and then a struct of
// catalog_records.thrift or node_records.thrift in Thrift's compact protocol. Each field carries
// its number, and readers skip numbers that they do not know, so a new field is no new format.
namespace gorgeous {

// Release 0.1.0 wrote its fields by position. The `records_v1` files read those records.
inline constexpr std::uint8_t kPositionalRecordVersion = 1;
inline constexpr std::uint8_t kTaggedRecordVersion = 2;

inline bool IsPositionalRecord(std::string_view value) {
  return value.starts_with(static_cast<char>(kPositionalRecordVersion));
}

std::string EncodeTaggedRecord(const rpc::Struct& record);

// Fails with kFailedPrecondition if the version byte is a later release's, and with kCorruption if
// the bytes are not one whole struct. The caller must still check what the fields hold.
Status DecodeTaggedRecord(std::string_view value, rpc::Struct& record);

}  // namespace gorgeous
