#include "tools/command/read_flags.h"

#include "tools/command/flags.h"
#include "tools/output/text.h"
#include "tools/readers/encoding.h"
#include "tools/readers/formats.h"

namespace gorgeous::command {
namespace {

constexpr std::int64_t kMaxSkippedLines = 1'000'000;

// Reads a flag whose value is one of the `allowed` characters, or the name of one, such as "tab".
Result<char> MarkFromFlag(const char* flag, std::string_view text, std::string_view allowed) {
  for (const auto& [name, mark] : {std::pair{"tab", "\t"},
                                   {"\\t", "\t"},
                                   {"space", " "},
                                   {"comma", ","},
                                   {"semicolon", ";"},
                                   {"point", "."}}) {
    if (text == name) text = mark;
  }
  if (text.size() == 1 && allowed.find(text[0]) != std::string_view::npos) return text[0];
  return Error(Code::kInvalidArgument, "{} is '{}', but must be one of {}{}", OriginOf(flag), text,
               Trim(allowed), allowed.starts_with('\t') ? ", tab or space" : "");
}

}  // namespace

Result<readers::ReadOptions> ReadOptionsFromFlags() {
  readers::ReadOptions options{.format = FLAGS_format,
                               .dataset = FLAGS_dataset,
                               .encoding = FLAGS_encoding,
                               .id_column = FLAGS_id_column,
                               .vector_columns = FLAGS_vector_columns,
                               .payload_columns = FLAGS_payload_columns,
                               .text_columns = FLAGS_text_columns,
                               .text_ids = FLAGS_ids == "string"};
  if (Given("format"))
    RETURN_IF_ERROR(readers::FormatNamed(FLAGS_format).status().In(OriginOf("format")));
  RETURN_IF_ERROR(readers::Decoder::For("", FLAGS_encoding).status());
  if (Given("delimiter")) {
    ASSIGN_OR_RETURN(options.delimiter, MarkFromFlag("delimiter", FLAGS_delimiter, "\t ,;|:^~"));
  }
  if (Given("decimal")) {
    ASSIGN_OR_RETURN(options.decimal, MarkFromFlag("decimal", FLAGS_decimal, ".,"));
  }
  if (Given("header")) {
    if (FLAGS_header != "yes" && FLAGS_header != "no") {
      return Error(Code::kInvalidArgument, "{} is '{}', but must be yes or no", OriginOf("header"),
                   FLAGS_header);
    }
    options.header = FLAGS_header == "yes";
  }
  if (Given("skip-lines")) {
    RETURN_IF_ERROR(CheckRange("skip-lines", FLAGS_skip_lines, 0, kMaxSkippedLines));
    options.skip_lines = FLAGS_skip_lines;
  }
  return options;
}

readers::ReadOptions ForSecondFile(readers::ReadOptions options) {
  options.format = options.dataset = options.vector_columns = "";
  options.expected_dimension = nullptr;
  return options;
}

void FitTo(const api::CollectionConfig& config, readers::ReadOptions& options) {
  options.text_ids = options.text_ids || config.id_type == api::IdType::STRING;
  options.expected_dimension = [dimension = config.dimension] { return dimension; };
}

void FitTo(Client& client, const std::string& collection, readers::ReadOptions& options) {
  options.expected_dimension = [&client, collection] {
    const auto described = client.DescribeCollection(collection);
    return described.ok() ? described->config.dimension : 0;
  };
}

void PrintUnderstood(const readers::FileNotes& file, std::string_view more) {
  if (file.understood.empty()) return;
  output::PrintNote(fmt::format("note: {}: {}{}", file.name, file.understood, more));
}

void PrintWarnings(const readers::FileNotes& file) {
  for (const std::string& warning : file.warnings) {
    output::PrintNote(fmt::format("warning: {}: {}", file.name, warning));
  }
}

}  // namespace gorgeous::command
