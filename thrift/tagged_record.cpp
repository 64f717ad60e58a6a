#include "thrift/tagged_record.h"

namespace gorgeous {
namespace {

// Above the longest list in any record, and low enough that a damaged length cannot exhaust memory.
constexpr std::uint32_t kMaxRecordListElements = 1 << 18;

}  // namespace

std::string EncodeTaggedRecord(const rpc::Struct& record) {
  const char version = static_cast<char>(kTaggedRecordVersion);
  return rpc::EncodeCompact({&version, 1}, record);
}

Status DecodeTaggedRecord(std::string_view value, rpc::Struct& record) {
  const auto version = static_cast<std::uint8_t>(value.empty() ? 0 : value[0]);
  if (version > kTaggedRecordVersion) {
    return Error(Code::kFailedPrecondition,
                 "it has format version {}, but this program reads versions up to {}: start a "
                 "later version of Gorgeous",
                 version, kTaggedRecordVersion);
  }
  if (version == kTaggedRecordVersion &&
      rpc::DecodeCompact(value.substr(1), kMaxRecordListElements, record).ok()) {
    return {};
  }
  return {Code::kCorruption, "the record is damaged"};
}

}  // namespace gorgeous
