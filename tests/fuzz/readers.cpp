// Users' files. The first byte chooses the file's name, and the second how it arrives and whether
// flags come before its contents.

#include <zlib.h>

#include <array>

#include "common/points/payload.h"
#include "tests/fuzz/target.h"
#include "tests/tools/read_bytes.h"

namespace gorgeous::fuzz {
namespace {

using namespace std::string_literals;

constexpr std::array<std::string_view, 17> kFileNames = {
    "a.fbin", "a.u8bin", "a.i8bin", "a.ibin",  "a.fvecs", "a.bvecs", "a.ivecs", "a.npy", "a.idx",
    "a.csv",  "a.tsv",   "a.json",  "a.jsonl", "a.vec",   "a.bin",   "a.txt",   "a"};

enum Manner : std::uint8_t { kAsFile = 0, kAsPipe = 1, kGzipped = 2, kWithFlags = 4 };

std::string Gzipped(std::string bytes) {
  z_stream stream{};
  constexpr int kGzipWindow = 16 + 9;
  Require(deflateInit2(&stream, 1, Z_DEFLATED, kGzipWindow, 1, Z_DEFAULT_STRATEGY) == Z_OK,
          "zlib starts");
  std::string packed(deflateBound(&stream, bytes.size()), '\0');
  stream.next_in = reinterpret_cast<Bytef*>(bytes.data());
  stream.avail_in = bytes.size();
  stream.next_out = reinterpret_cast<Bytef*>(packed.data());
  stream.avail_out = packed.size();
  Require(deflate(&stream, Z_FINISH) == Z_STREAM_END && deflateEnd(&stream) == Z_OK, "zlib ends");
  return packed.erase(stream.total_out);
}

readers::ReadOptions TakeFlags(std::string_view& input) {
  constexpr std::array kEncodings = {"", "utf-16le", "utf-32be", "cp1252", "shift_jis", "none"};
  readers::ReadOptions options;
  const unsigned switches = TakeByte(input);
  if ((switches & 1) != 0) options.header = (switches & 2) != 0;
  options.text_ids = (switches & 4) != 0;
  if ((switches & 8) != 0) options.decimal = (switches & 16) != 0 ? ',' : '.';
  options.encoding = kEncodings[(switches >> 5) % kEncodings.size()];
  if (const unsigned delimiter = TakeByte(input); delimiter != 0) options.delimiter = delimiter;
  if (const unsigned lines = TakeByte(input); lines != 0) options.skip_lines = lines - 1;
  options.expected_dimension = [dimension = TakeByte(input)] { return dimension; };
  for (std::string* columns : {&options.id_column, &options.vector_columns,
                               &options.payload_columns, &options.text_columns}) {
    *columns = TakeText(input).substr(0, 100);
  }
  return options;
}

// The vectors, ids and payloads, in a form that the size of the batches does not change.
Result<std::string> ReadRows(const test::MemoryFile& file, std::size_t batch_rows) {
  ASSIGN_OR_RETURN(readers::Input input, test::OpenInMemory(file, readers::Content::kPoints));
  ASSIGN_OR_RETURN(const auto reader, std::move(input).Vectors());
  const std::size_t row_bytes = reader->info().row_bytes();
  std::string rows;
  for (std::uint64_t count = 0;;) {
    ASSIGN_OR_RETURN(const readers::VectorBatch batch, reader->Read(batch_rows));
    if (batch.rows == 0) {
      Require(reader->info().rows.value_or(count) == count || !reader->info().warnings.empty(),
              "a file has the rows that it promised, or a warning");
      return rows;
    }
    Require(batch.first_row == count && batch.rows <= batch_rows && row_bytes > 0 &&
                batch.data.size() == batch.rows * row_bytes,
            "a batch is of the next whole rows");
    for (std::size_t i = 0; i < batch.rows; ++i, ++count) {
      const std::string payload = batch.payloads.empty() ? "" : batch.payloads.at(i);
      Require(ValueOf(CompactPayload(payload)) == payload, "a payload is compact JSON");
      rows += fmt::format("{} {} {}\n", batch.data.substr(i * row_bytes, row_bytes),
                          batch.ids.empty() ? "" : batch.ids.at(i), payload);
    }
  }
}

bool RunReaders(std::string_view input) {
  test::MemoryFile file{.name = std::string(kFileNames[TakeByte(input) % kFileNames.size()])};
  const unsigned manner = TakeByte(input);
  if ((manner & kWithFlags) != 0) file.options = TakeFlags(input);
  file.bytes = input;
  const Result<std::string> plain = ReadRows(file, 1);

  // Here, since hardly any mutation of a gzip file passes its checksum.
  const bool pack = (manner & kGzipped) != 0 && !input.starts_with("\x1f\x8b");
  const std::string packed = pack ? Gzipped(std::string(input)) : "";
  if (pack) file.bytes = packed;
  file.as_pipe = (manner & kAsPipe) != 0;
  if (plain.ok()) {
    // A stream can be refused where a file's size would have resolved an ambiguity.
    const Result<std::string> again = ReadRows(file, 1000);
    Require(again.ok() ? *again == *plain : pack || file.as_pipe,
            "a file reads the same in any batches, gzipped, and from a pipe");
  }
  return Accepted(test::RunEveryReader(file));
}

std::string Npy(std::string_view type, std::string_view by_columns, const std::string& values) {
  const std::string header =
      fmt::format("{{'descr': '{}', 'fortran_order': {}, 'shape': (2, 2), }}\n", type, by_columns);
  return "\x93NUMPY\1\0"s + static_cast<char>(header.size()) + '\0' + header + values;
}

std::string Utf16(std::string_view ascii) {
  std::string text = "\xff\xfe";
  for (const char c : ascii) text += {c, '\0'};
  return text;
}

std::vector<std::string> ReaderSeeds() {
  const std::string two = "\2\0\0\0"s;
  const std::string row = "\0\0\x80\x3f\0\0\0\x40"s;  // 1 and 2, as float32.
  const std::string points =
      "{\"id\": 7, \"vector\": [1, -2.5e1], \"payload\": {\"a\": [\"\\u00e9\", null]}}\n"
      "{\"id\": 9007199254740993, \"vector\": [3, 4]}\n";
  std::vector<std::string> seeds;
  const auto add = [&](std::string_view name, Manner manner, const std::string& contents) {
    const auto number = std::ranges::find(kFileNames, name) - kFileNames.begin();
    seeds.push_back(std::string{static_cast<char>(number), static_cast<char>(manner)} + contents);
  };
  add("a.fbin", kAsFile, two + two + row + row);
  add("a.u8bin", kGzipped, two + two + "abcd");
  add("a.ibin", kAsPipe, two + two + two + two + two + two);
  add("a.fvecs", kAsFile, two + row + two + row);
  add("a.bvecs", kAsFile, Gzipped(two + "ab" + two + "cd"));
  add("a.npy", kAsFile, Npy("<f4", "False", row + row));
  add("a.npy", kAsFile, Npy(">i2", "True", "\0\1\0\2\0\3\0\4"s));
  add("a", kAsPipe, Npy("<f2", "True", "\0\x3c\0\x40\0\x42\0\x44"s));
  add("a.idx", kAsFile, "\0\0\x08\3\0\0\0\2\0\0\0\1\0\0\0\2"s + "abcd");
  add("a.csv", kAsFile, "1.5,2.5\n3,4\n");
  add("a.csv", kAsFile, ",id,embedding,title\r\n0,007,\"[1.5, 2]\",\"a \"\"b\"\"\nc\"\r\n");
  add("a.csv", kAsFile, "Caf\xe9 export\n\nid;x0;x1;name\n1;1,5;2,5;th\xe9\n;;;\n2;3,0;4,5;b\n");
  add("a.tsv", kAsPipe, Utf16("id\tv1\tv2\r\na\t1\t2\r\n"));
  add("a.csv", kWithFlags,
      "\x0b|\2\2key\xffx*,4:4\xffnote\xffnote\xff"s + "junk\nkey|note|x1|y\n1|2|3|4\n");
  add("a.jsonl", kAsFile, "\xef\xbb\xbf" + points);
  add("a", kGzipped, points);
  add("a.json", kAsFile, R"([{"id": "a", "embedding": [1, 2], "tag": {"b": true}}])");
  add("a.json", kAsFile, "[[1, 2],\n [3, 4]]");
  add("a.vec", kAsFile, "2 2\nthe 0.1 0.2\nof -1 2e0\n");
  add("a.txt", kAsFile, "the 0.1 0.2\nof -1 2e0\n");
  add("a.bin", kAsFile, "2 2\nthe " + row + "\nof " + row + "\n");
  return seeds;
}

}  // namespace

const Target targets::readers = {RunReaders, ReaderSeeds};

}  // namespace gorgeous::fuzz
