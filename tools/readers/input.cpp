#include "tools/readers/input.h"

#include <algorithm>
#include <cctype>
#include <initializer_list>

#include "common/base/strings.h"
#include "tools/readers/batching.h"
#include "tools/readers/column_roles.h"
#include "tools/readers/json.h"
#include "tools/readers/matrix_file.h"
#include "tools/readers/table.h"
#include "tools/readers/table_row.h"
#include "tools/readers/words.h"

namespace gorgeous::readers {
namespace {

template <typename Value>
Result<Value> InFile(const std::string& name, Result<Value> result) {
  RETURN_IF_ERROR(result.status().In(name));
  return result;
}

// Whether the text starts as JSON does, and not with a word such as [CLS] in a file of word
// vectors. `start` has at least two characters, unless the file ends first.
bool StartsAsJson(std::string_view start) {
  if (!start.starts_with('[')) return start.starts_with('{');
  start.remove_prefix(1);
  if (start.empty() || std::isalpha(static_cast<unsigned char>(start.front())) == 0) return true;
  const std::initializer_list<std::string_view> words = {"null", "true", "false", "NaN",
                                                         "Infinity"};
  return std::ranges::any_of(
      words, [&](std::string_view word) { return word.starts_with(start.substr(0, word.size())); });
}

// Decides between JSON, a table and word vectors. JSON in a file with a table's extension is
// recognised by its first key.
Result<Family> TextFamily(TextStream& text, Family named, Content content,
                          const ReadOptions& options) {
  if (!options.format.empty() || named == Family::kJson || named == Family::kWordText) return named;
  while (Trim(text.held()).size() < 2 && !text.ended()) {
    RETURN_IF_ERROR(text.PassGap(EmptyRowBytes(text.held(), ' ')));
    RETURN_IF_ERROR(text.ReadMore());
  }
  const std::string_view start = Trim(text.held());
  if (start.empty() || start.starts_with("{\"")) return Family::kJson;
  if (named == Family::kTable || options.delimiter) return Family::kTable;
  if (StartsAsJson(start)) return Family::kJson;
  if (!HasVectors(content)) return start.starts_with("null") ? Family::kJson : Family::kTable;
  RETURN_IF_ERROR(text.ReadSample());
  const bool words = content != Content::kNeighbours && LooksLikeWordText(text.held(), options);
  return words ? Family::kWordText : Family::kTable;
}

}  // namespace

Input::Input(std::unique_ptr<ByteStream> stream, const Format& format, Content content,
             ReadOptions options)
    : name_(stream->name()),
      stream_(std::move(stream)),
      format_(format),
      content_(content),
      options_(std::move(options)) {}

Result<Input> Input::Open(const std::string& path, Content content, ReadOptions options) {
  ASSIGN_OR_RETURN(auto stream, ByteStream::Open(path));
  return Of(std::move(stream), content, std::move(options));
}

Result<Input> Input::Of(std::unique_ptr<ByteStream> stream, Content content, ReadOptions options) {
  ASSIGN_OR_RETURN(const Format format,
                   InFile(stream->name(), DetectFormat(*stream, content, options.format)));
  return Input(std::move(stream), format, content, std::move(options));
}

Result<std::unique_ptr<VectorReader>> Input::Vectors() && {
  if (format_.is_matrix()) return InFile(name_, OpenMatrixVectors());
  ASSIGN_OR_RETURN(auto points, InFile(name_, OpenRecords()));
  return InBatches(std::move(points));
}

Result<std::unique_ptr<PointReader>> Input::Points() && {
  if (!format_.is_matrix()) return InFile(name_, OpenRecords());
  ASSIGN_OR_RETURN(auto vectors, InFile(name_, OpenMatrixVectors()));
  return OneByOne(std::move(vectors));
}

Result<std::vector<Neighbours>> Input::Truth(std::size_t queries, std::size_t k) && {
  if (format_.is_matrix()) {
    return InFile(name_, ReadMatrixTruth(std::move(stream_), format_, options_, queries, k));
  }
  ASSIGN_OR_RETURN(const auto lists, InFile(name_, OpenRecords()));
  return ReadTextTruth(*lists, queries, k);
}

Result<std::unique_ptr<VectorReader>> Input::OpenMatrixVectors() {
  RETURN_IF_ERROR(CheckNoColumnFlags(format_.name, content_, options_));
  ASSIGN_OR_RETURN(MatrixFile file, OpenMatrix(stream_, format_, content_, options_));
  return ReadMatrixVectors(std::move(file));
}

Result<std::unique_ptr<PointReader>> Input::OpenRecords() {
  if (format_.family == Family::kWordBinary) return ReadWordBinary(std::move(stream_), options_);
  ASSIGN_OR_RETURN(TextStream text, TextStream::Open(std::move(stream_), options_));
  ASSIGN_OR_RETURN(const Family family, TextFamily(text, format_.family, content_, options_));
  if (family == Family::kJson) return ReadJson(std::move(text), content_, options_);
  if (family == Family::kWordText) return ReadWordText(std::move(text), options_);
  return ReadTable(std::move(text), content_, options_);
}

Result<std::unique_ptr<VectorReader>> OpenVectors(const std::string& path, Content content,
                                                  ReadOptions options) {
  ASSIGN_OR_RETURN(Input input, Input::Open(path, content, std::move(options)));
  return std::move(input).Vectors();
}

}  // namespace gorgeous::readers
