#include "shard/segment/payload_codec.h"

#include <zdict.h>
#include <zstd.h>

#include <algorithm>
#include <new>
#include <vector>

#include "common/points/payload.h"

namespace gorgeous::segment {
namespace {

// The first byte of a stored payload.
constexpr char kPlainPayload = 0;
constexpr char kCompressedPayload = 1;

constexpr int kCompressionLevel = 3;
constexpr std::uint64_t kPayloadBytesPerDictionaryByte = 128;
constexpr std::uint64_t kMinDictionaryBytes = 1 << 10;
constexpr std::uint64_t kMaxDictionaryBytes = 32 << 10;
// So that a dictionary has the beginnings of several long payloads, and not the whole of one.
constexpr std::size_t kMaxBytesFromSample = 1 << 10;

}  // namespace

// The dictionary is some of the samples as they are, with entropy tables that zstd fits to the
// others. Searching them for the best pieces would take longer than all the rest of a flush.
std::string LearnDictionary(std::span<const std::string> samples, std::uint64_t rows) {
  std::uint64_t sample_bytes = 0;
  for (const std::string& sample : samples) sample_bytes += sample.size();
  if (samples.empty()) return "";
  const std::uint64_t size_bytes = std::min(
      kMaxDictionaryBytes, sample_bytes * rows / samples.size() / kPayloadBytesPerDictionaryByte);
  if (size_bytes < kMinDictionaryBytes) return "";
  std::string content;
  std::string others;
  std::vector<std::size_t> sizes;
  for (std::size_t i = 0; i < samples.size(); ++i) {
    if (i % 2 == 0 && content.size() < size_bytes) {
      content.append(samples[i], 0, kMaxBytesFromSample);
    } else if (!samples[i].empty()) {
      others += samples[i];
      sizes.push_back(samples[i].size());
    }
  }
  if (sizes.empty() || content.size() < kMinDictionaryBytes / 2) return "";
  std::string dictionary(size_bytes, '\0');
  const std::size_t made = ZDICT_finalizeDictionary(
      dictionary.data(), dictionary.size(), content.data(), content.size(), others.data(),
      sizes.data(), sizes.size(), ZDICT_params_t{.compressionLevel = kCompressionLevel});
  dictionary.resize(ZDICT_isError(made) != 0 ? 0 : made);
  return dictionary;
}

Result<PayloadCompressor> PayloadCompressor::Create(std::string_view dictionary) {
  PayloadCompressor compressor;
  compressor.context_.reset(ZSTD_createCCtx(), ZSTD_freeCCtx);
  ZSTD_CCtx* context = compressor.context_.get();
  if (context == nullptr) return Status(Code::kLimitExceeded, "out of memory");
  for (const std::size_t outcome :
       {ZSTD_CCtx_setParameter(context, ZSTD_c_compressionLevel, kCompressionLevel),
        ZSTD_CCtx_setParameter(context, ZSTD_c_dictIDFlag, 0),
        ZSTD_CCtx_loadDictionary(context, dictionary.data(), dictionary.size())}) {
    if (ZSTD_isError(outcome) != 0)
      return Error(Code::kInternal, "zstd: {}", ZSTD_getErrorName(outcome));
  }
  return compressor;
}

void PayloadCompressor::Compress(std::string_view payload, std::string& out) {
  if (payload.empty()) return;
  const std::size_t start = out.size() + 1;
  out += kCompressedPayload;
  out.resize(start + ZSTD_compressBound(payload.size()));
  const std::size_t size_bytes = ZSTD_compress2(context_.get(), &out[start], out.size() - start,
                                                payload.data(), payload.size());
  if (ZSTD_isError(size_bytes) == 0 && size_bytes < payload.size())
    return out.resize(start + size_bytes);
  out.resize(start);
  out.back() = kPlainPayload;
  out += payload;
}

std::optional<PayloadDecompressor> PayloadDecompressor::Create(std::string_view dictionary) {
  PayloadDecompressor decompressor;
  if (dictionary.empty()) return decompressor;
  decompressor.dictionary_.reset(ZSTD_createDDict(dictionary.data(), dictionary.size()),
                                 ZSTD_freeDDict);
  if (!decompressor.dictionary_) return {};
  return decompressor;
}

std::optional<std::string_view> PayloadDecompressor::Decompress(std::string_view stored,
                                                                std::string& scratch) const {
  if (stored.empty()) return stored;
  const std::string_view body = stored.substr(1);
  if (stored[0] == kPlainPayload && body.size() <= kMaxPayloadBytes) return body;
  // Both of zstd's values for an unknown or invalid size are past the limit too.
  const std::uint64_t size_bytes = ZSTD_getFrameContentSize(body.data(), body.size());
  if (stored[0] != kCompressedPayload || size_bytes > kMaxPayloadBytes) return {};
  thread_local std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context(nullptr, ZSTD_freeDCtx);
  if (!context) context.reset(ZSTD_createDCtx());
  if (!context) throw std::bad_alloc();
  scratch.resize(size_bytes);
  if (ZSTD_decompress_usingDDict(context.get(), scratch.data(), scratch.size(), body.data(),
                                 body.size(), dictionary_.get()) != size_bytes) {
    return {};
  }
  return scratch;
}

std::uint64_t PayloadDecompressor::memory_bytes() const {
  return ZSTD_sizeof_DDict(dictionary_.get());
}

}  // namespace gorgeous::segment
