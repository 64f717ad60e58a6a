#include "common/db/record.h"

#include <bit>

namespace gorgeous::db {
namespace {

constexpr std::uint64_t kSignBit = std::uint64_t{1} << 63;

}  // namespace

RecordWriter& RecordWriter::I64(std::int64_t value) {
  return U64(static_cast<std::uint64_t>(value) ^ kSignBit);
}

RecordWriter& RecordWriter::F64(double value) { return U64(std::bit_cast<std::uint64_t>(value)); }

RecordWriter& RecordWriter::Text(std::string_view value) {
  U32(static_cast<std::uint32_t>(value.size()));
  bytes_.append(value);
  return *this;
}

RecordWriter& RecordWriter::VectorSpace(const Space& space) {
  return U32(space.dimension)
      .U8(static_cast<std::uint8_t>(space.type))
      .U8(static_cast<std::uint8_t>(space.metric));
}

RecordWriter& RecordWriter::Append(std::uint64_t value, int width_bytes) {
  for (int i = width_bytes - 1; i >= 0; --i) bytes_ += static_cast<char>(value >> (8 * i));
  return *this;
}

Status RecordReader::Version(std::uint8_t known) {
  const std::uint8_t version = U8();
  if (damaged_) return Finish();
  if (version == known) return {};
  return Error(Code::kFailedPrecondition,
               "it has format version {}, but this program reads version {}", version, known);
}

std::int64_t RecordReader::I64() { return static_cast<std::int64_t>(U64() ^ kSignBit); }

double RecordReader::F64() { return std::bit_cast<double>(U64()); }

std::string RecordReader::Text() {
  const std::uint32_t length = Count();
  std::string text(rest_.substr(0, length));
  rest_.remove_prefix(length);
  return text;
}

Space RecordReader::VectorSpace() {
  const Space space{U32(), static_cast<ElementType>(U8()), static_cast<Metric>(U8())};
  if (!Validate(space).ok()) damaged_ = true;
  return space;
}

std::uint32_t RecordReader::Count() {
  const std::uint32_t count = U32();
  if (count <= rest_.size()) return count;
  damaged_ = true;
  return 0;
}

Status RecordReader::Finish() const {
  if (damaged_ || !rest_.empty()) return {Code::kCorruption, "the record is damaged"};
  return {};
}

std::uint64_t RecordReader::Take(std::size_t width_bytes) {
  if (rest_.size() < width_bytes) {
    damaged_ = true;
    return 0;
  }
  std::uint64_t value = 0;
  for (const char c : rest_.substr(0, width_bytes)) {
    value = value << 8 | static_cast<unsigned char>(c);
  }
  rest_.remove_prefix(width_bytes);
  return value;
}

}  // namespace gorgeous::db
