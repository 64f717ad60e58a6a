#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <type_traits>
#include <vector>

#include "common/base/file.h"

namespace gorgeous {

// Locates a section: a checksummed run of bytes in a segment file, which is loaded whole.
struct Section {
  std::uint64_t offset_bytes = 0;
  std::uint64_t size_bytes = 0;
  std::uint64_t checksum = 0;

  std::uint64_t end_bytes() const { return offset_bytes + size_bytes; }
};

// Writes a section, by appending values with the bytes that they have in memory. A write error is
// reported by Finish.
class SectionWriter {
 public:
  SectionWriter(const File& file, std::uint64_t offset_bytes)
      : file_(file), section_{offset_bytes} {}

  void PutBytes(std::span<const std::byte> bytes);

  template <typename T>
  void Put(const T& value) {
    static_assert(std::is_trivially_copyable_v<T>);
    PutBytes(std::as_bytes(std::span(&value, 1)));
  }

  // Appends a 64-bit count, then the elements.
  template <typename Array>
  void PutArray(const Array& array) {
    Put<std::uint64_t>(array.size());
    PutBytes(std::as_bytes(std::span(array)));
  }

  Result<Section> Finish();

 private:
  void Flush();

  const File& file_;
  Section section_;
  std::vector<std::byte> buffer_;
  Status status_;
};

// Reads what a SectionWriter wrote, never past the section's end.
class SectionReader {
 public:
  // Verifies the section's checksum, and returns a reader at its start. `file` must outlive it.
  static Result<SectionReader> Open(const File& file, const Section& section);

  template <typename T>
  Status Get(T& value) {
    static_assert(std::is_trivially_copyable_v<T>);
    return GetBytes(std::as_writable_bytes(std::span(&value, 1)));
  }

  // Reads what PutArray wrote, and adds `spare` zero elements for loops that read past the end.
  template <typename Array>
  Status GetArray(Array& array, std::size_t spare = 0) {
    std::uint64_t count = 0;
    RETURN_IF_ERROR(Get(count));
    RETURN_IF_ERROR(Expect(count <= (end_bytes_ - at_bytes_) / sizeof(array[0]), "array length"));
    array.resize(count + spare);
    return GetBytes(std::as_writable_bytes(std::span(array).first(count)));
  }

  // Reads an array of coordinates, and refuses values so large that a distance could overflow.
  Status GetCoordinates(std::vector<float>& values);

  // Goes on at what position_bytes has returned for this section.
  void Seek(std::uint64_t position_bytes) { at_bytes_ = position_bytes; }

  // Where the next value begins in the file.
  std::uint64_t position_bytes() const { return at_bytes_; }

  // Returns a corruption error that names `what` and the position, unless `holds`.
  Status Expect(bool holds, const char* what) const;

 private:
  SectionReader(const File& file, const Section& section)
      : file_(&file), at_bytes_(section.offset_bytes), end_bytes_(section.end_bytes()) {}

  Status GetBytes(std::span<std::byte> out);

  const File* file_;
  std::uint64_t at_bytes_;
  std::uint64_t end_bytes_;
};

}  // namespace gorgeous
