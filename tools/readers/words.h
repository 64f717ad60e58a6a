#pragma once

#include <memory>
#include <string_view>

#include "common/base/status.h"
#include "tools/readers/byte_stream.h"
#include "tools/readers/point_reader.h"
#include "tools/readers/read_options.h"
#include "tools/readers/text_stream.h"

// Word vectors as GloVe, word2vec and fastText save them. The words are the ids. The errors of
// opening do not name the file.
namespace gorgeous::readers {

// Both take a file's first part. Flags that only a table has use for make it one.
bool LooksLikeWordText(std::string_view start, const ReadOptions& options);
bool LooksLikeWordBinary(std::string_view start);

// A word and its numbers on each line. The first line may give their count and dimension.
Result<std::unique_ptr<PointReader>> ReadWordText(TextStream text, const ReadOptions& options);

// That line, and then for each row a word, a space and little-endian float32 values.
Result<std::unique_ptr<PointReader>> ReadWordBinary(std::unique_ptr<ByteStream> stream,
                                                    const ReadOptions& options);

}  // namespace gorgeous::readers
