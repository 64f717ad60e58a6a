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

// Both guess from the start of a file. A flag that only a table can use rules out word vectors.
bool LooksLikeWordText(std::string_view start, const ReadOptions& options);
bool LooksLikeWordBinary(std::string_view start);

// Reads a word and its numbers from each line. The first line may give the count and the dimension.
Result<std::unique_ptr<PointReader>> ReadWordText(TextStream text, const ReadOptions& options);

// Reads a line with the count and the dimension, and then for each row a word, a space and
// little-endian float32 values.
Result<std::unique_ptr<PointReader>> ReadWordBinary(std::unique_ptr<ByteStream> stream,
                                                    const ReadOptions& options);

}  // namespace gorgeous::readers
