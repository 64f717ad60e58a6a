#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "common/base/status.h"
#include "tools/readers/column.h"
#include "tools/readers/point_reader.h"
#include "tools/readers/read_options.h"

namespace gorgeous::readers {

// What each column of a table, or each key of a flat JSON record, stands for.
struct ColumnRoles {
  std::optional<std::size_t> id;
  // An index column without a name whose sampled cells only count the rows from 0.
  std::optional<std::size_t> row_numbers;
  // One column of lists, or one for each dimension, in the vector's order.
  std::vector<std::size_t> vector;
  std::vector<std::size_t> payload;
  // Those of `payload` that stay text whatever they look like.
  std::vector<std::size_t> text;
};

// Gives each column its role: as the flags say, and by guessing where they say nothing. Where two
// readings are about as likely, the error names the column and the flag that decides. `columns` is
// not empty.
Result<ColumnRoles> AssignRoles(std::span<const Column> columns, Content content,
                                const ReadOptions& options);

// Refuses flags that choose columns, which would be ignored for a file that has none. `what` names
// that kind of file.
Status CheckNoColumnFlags(std::string_view what, Content content, const ReadOptions& options);

// Describes the roles for the user, as in `ids from "id"; vectors from "v0" to "v2"`. `kinds` is
// empty, or has the type of each payload column.
std::string DescribeRoles(std::span<const Column> columns, const ColumnRoles& roles,
                          std::span<const std::string_view> kinds = {});

}  // namespace gorgeous::readers
