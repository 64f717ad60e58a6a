#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

namespace gorgeous::readers {

// What the user says about a file, through the flags of docs/files.md. The readers guess whatever
// is left empty.
struct ReadOptions {
  std::string format;
  // The dataset to read from an HDF5 file.
  std::string dataset;
  // Any name that iconv knows.
  std::string encoding;
  // A space stands for any run of blanks.
  std::optional<char> delimiter;
  std::optional<char> decimal;
  std::optional<bool> header;
  std::optional<std::uint64_t> skip_lines;
  // Lists of names, numbers, ranges and prefixes, or "none".
  std::string id_column;
  std::string vector_columns;
  std::string payload_columns;
  std::string text_columns;

  // Ids are taken as written, even where they look like numbers.
  bool text_ids = false;
  // Returns the collection's dimension, or 0 if that is unknown. It is called only to resolve an
  // ambiguous file, and may be unset.
  std::function<std::uint32_t()> expected_dimension;
  // The path of gorgeous-hdf5, unless that is beside this program.
  std::string hdf5_program;
};

}  // namespace gorgeous::readers
