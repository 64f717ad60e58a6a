#include "tools/readers/formats.h"

#include <algorithm>
#include <array>

#include "tools/readers/column.h"
#include "tools/readers/encoding.h"
#include "tools/readers/hdf5.h"
#include "tools/readers/matrix_headers.h"
#include "tools/readers/npy.h"
#include "tools/readers/numbers.h"
#include "tools/readers/words.h"

namespace gorgeous::readers {
namespace {

// Each name is also an extension.
constexpr std::array<Format, 17> kFormats = {{
    {"fbin", Family::kBin, kFloat32},
    {"u8bin", Family::kBin, kUint8},
    {"i8bin", Family::kBin, kInt8},
    {"ibin", Family::kBin, kInt32},
    {"fvecs", Family::kVecs, kFloat32},
    {"bvecs", Family::kVecs, kUint8},
    {"ivecs", Family::kVecs, kInt32},
    {"npy", Family::kNpy},
    {"idx", Family::kIdx},
    {"hdf5", Family::kHdf5},
    {"csv", Family::kTable},
    {"tsv", Family::kTable},
    {"json", Family::kJson},
    {"jsonl", Family::kJson},
    {"glove", Family::kWordText},
    {"word2vec", Family::kWordText},
    {"word2vec-binary", Family::kWordBinary},
}};

// Formats that users may try and that we cannot read, each with advice for the error.
struct Foreign {
  std::string_view extension;
  std::string_view magic;
  std::string_view advice;
};

constexpr std::string_view kUnpack = "it is packed, but not by gzip: unpack it, or pipe it in as -";
constexpr std::string_view kSaveAsCsv = "it is a workbook: save its sheet as CSV";
constexpr std::array<Foreign, 11> kForeign = {{
    {"parquet", "PAR1",
     "it is Parquet, which the Python client reads: see Collection.import_parquet"},
    {"zip", "PK\x03\x04",
     "it is a zip archive: unpack it, as an .npz into its .npy files, or save a workbook as CSV"},
    {"npz", "", "it is a zip archive of arrays: unzip it, and name one of its .npy files"},
    {"xlsx", "", kSaveAsCsv},
    {"xls", "\xD0\xCF\x11\xE0", kSaveAsCsv},
    {"zst", "\x28\xB5\x2F\xFD", kUnpack},
    {"xz", "\xFD\x37zXZ", kUnpack},
    {"bz2", "BZh91AY&", kUnpack},
    {"arrow", "ARROW1", "it is Arrow: save it as Parquet for the Python client, or as .npy"},
    {"pkl", "\x80\x04\x95", "it is a Python pickle: save the array with numpy.save"},
    {"safetensors", "", "it is a file of tensors: save one with numpy.save"},
}};

// Returns the extension in lower case, ignoring ".gz" and the ".crop_nb_N" of the cropped files of
// big-ann-benchmarks.
std::string ExtensionOf(std::string_view path) {
  std::string name = Lowered(path.substr(path.rfind('/') + 1));
  if (name.ends_with(".gz")) name.resize(name.size() - 3);
  name = name.substr(0, name.rfind(".crop_nb_"));
  const std::size_t dot = name.rfind('.');
  std::string extension = dot == std::string::npos ? "" : name.substr(dot + 1);
  if (extension == "ndjson") return "jsonl";
  return extension == "h5" ? "hdf5" : extension;
}

Status Refusal(const Foreign& format) {
  return {Code::kInvalidArgument, std::string(format.advice)};
}

Status CheckNotForeign(std::string_view start) {
  for (const Foreign& format : kForeign) {
    if (format.magic.empty() || !start.starts_with(format.magic)) continue;
    // A magic number alone is not enough, since a table's header may start with the same letters.
    const bool binary = std::ranges::any_of(start, [](char c) { return c < '\t' || c > '~'; });
    if (binary || format.advice == kUnpack) return Refusal(format);
  }
  return {};
}

}  // namespace

Result<Format> FormatNamed(std::string_view name) {
  std::string names;
  for (const Format& format : kFormats) {
    if (format.name == name) return format;
    names.append(names.empty() ? "" : ", ").append(format.name);
  }
  return Error(Code::kInvalidArgument, "'{}' is none of the formats {}", name, names);
}

Result<Format> FormatOfPath(std::string_view path) {
  const std::string extension = ExtensionOf(path);
  for (const Foreign& format : kForeign) {
    if (format.extension == extension) return Refusal(format);
  }
  const Result<Format> format = FormatNamed(extension);
  return format.ok() ? *format : Format{};
}

Result<Format> DetectFormat(ByteStream& stream, Content content, std::string_view name) {
  if (!name.empty()) return FormatNamed(name);
  // Peek no further than the shortest possible point, or the first one from a slow pipe would be
  // held up.
  ASSIGN_OR_RETURN(std::string_view start, stream.Peek(kHdf5Magic.size()));
  if (start.starts_with(kNpyMagic)) return FormatNamed("npy");
  if (start == kHdf5Magic) return FormatNamed("hdf5");
  ASSIGN_OR_RETURN(const Format named, FormatOfPath(stream.name()));
  if (named.family == Family::kBin || named.family == Family::kVecs) return named;
  // big-ann's published ground truth has no extension.
  if (content == Content::kNeighbours && named.family == Family::kAnyText && start.size() == 8 &&
      start[6] == 0 && start[7] == 0 && (start[4] != 0 || start[5] != 0)) {
    return FormatNamed("ibin");
  }
  RETURN_IF_ERROR(CheckNotForeign(start));
  if (named.is_matrix()) return named;
  if (StartsAsIdx(start)) return FormatNamed("idx");
  if (start.starts_with('{') || start.starts_with('[')) return named;

  if (IsDigits(start.substr(0, 1)) || start.find('\0') != std::string_view::npos) {
    constexpr std::size_t kSniffedBytes = 256;
    ASSIGN_OR_RETURN(start, stream.Peek(kSniffedBytes));
    if (LooksLikeWordBinary(start)) return FormatNamed("word2vec-binary");
  }
  if (!LooksBinary(start)) return named;
  return Status(Code::kInvalidArgument,
                "unknown format: it is not text, so give it its extension or name it with "
                "--format, such as fbin, u8bin or fvecs");
}

}  // namespace gorgeous::readers
