#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "common/base/background.h"
#include "common/base/file.h"
#include "shard/index/builder/graph.h"
#include "shard/index/format/list_codec.h"

namespace gorgeous {

// Keeps an adjacency list for each row in a scratch file, since a whole graph need not fit in
// memory. Any thread may read or write a list that no other is writing.
class ListFile {
 public:
  // Every list starts empty.
  static Result<ListFile> Create(const std::string& directory, std::uint64_t rows,
                                 std::uint32_t degree) {
    ASSIGN_OR_RETURN(File file, File::Scratch(directory));
    ListFile lists(std::move(file), degree);
    RETURN_IF_ERROR(lists.Write(rows, {}));  // Extends the file.
    return lists;
  }

  Status Write(std::uint64_t row, std::span<const std::uint32_t> list) const {
    OfferCore();
    Record record{static_cast<std::uint32_t>(list.size())};
    std::ranges::copy(list, record.begin() + 1);
    return file_.Write(row * record_bytes_, std::as_bytes(std::span(record)).first(record_bytes_));
  }

  Status Read(std::uint64_t row, std::vector<std::uint32_t>& list) const {
    OfferCore();
    Record record{};
    RETURN_IF_ERROR(file_.Read(row * record_bytes_,
                               std::as_writable_bytes(std::span(record)).first(record_bytes_)));
    list.assign(record.begin() + 1, record.begin() + 1 + std::min(record[0], kMaxDegree));
    return {};
  }

  // These two move `count` lists from `row` on at once, to or from the first of a Graph whose
  // capacity is this file's degree.
  Status ReadMany(std::uint64_t row, std::size_t count, Graph& lists) const {
    return file_.Read(row * record_bytes_, lists.BytesUpTo(count));
  }
  Status WriteMany(std::uint64_t row, std::size_t count, Graph& lists) const {
    return file_.Write(row * record_bytes_, lists.BytesUpTo(count));
  }

 private:
  using Record = std::array<std::uint32_t, 1 + kMaxDegree>;

  ListFile(File file, std::uint32_t degree)
      : file_(std::move(file)), record_bytes_((1 + degree) * sizeof(std::uint32_t)) {}

  File file_;
  std::size_t record_bytes_;
};

}  // namespace gorgeous
